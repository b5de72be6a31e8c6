// The report of a ranking. It follows page.js.
const MOST_BARS = 25;
const ranked = records(data.rows), names = Object.keys(data.rows).filter((name) => name !== "label");
const classes = [...new Set(ranked.map((row) => row.class))].sort();

function showRanking() {
  const text = $("filter").value.trim().toLowerCase(), chosen = $("class").selectedIndex - 1;
  const isNamed = (row) => [row.feature, row.rsid, row.members].some((name) => name?.toLowerCase().includes(text));
  const rows = ranked.filter((row) => isNamed(row) && (chosen < 0 || row.class === classes[chosen]));
  const columns = { ...fields(names.filter((name) => name in data.meanings)), feature: (row) => row.label };
  table($("ranking"), rows, columns, { saved: fields(names) });

  const best = rows.slice(0, MOST_BARS), places = best.map((_, k) => k);
  const bars = {
    type: "bar", orientation: "h", y: places, x: best.map((row) => row.neg_log10_pvalue), hoverinfo: "text",
    hovertext: best.map((row) => `${shown(row.mi)} bits, q: ${shown(row.qvalue, "qvalue")}`),
    marker: { color: best.map((row) => (row.phi < 0 ? BLUE : RED)), opacity: best.map((row) => (row.qvalue <= data.level ? 1 : 0.25)) },
  };
  const ticktext = best.map((row) => escaped(classes.length > 1 ? `${row.label} (${row.class})` : row.label));
  const height = 90 + 20 * Math.max(best.length, 3);
  $("evidence").style.height = `${height}px`;
  const layout = {
    height, margin: { t: 10, b: 50 }, xaxis: { title: { text: "Evidence: −log10 of the p-value" } },
    yaxis: { tickvals: places, ticktext, autorange: "reversed", automargin: true, zeroline: false, showgrid: false, ticklabelstandoff: 6 },
  };
  Plotly.react("evidence", [bars], layout, PLOTLY);
}

$("class").append(...classes.map((name) => new Option(name)));
$("filter").oninput = $("class").onchange = showRanking;
$("about-ranking").textContent =
  `Red: commoner in the class. Blue: rarer. Faint: not significant (q > ${data.level}). The smallest p-values come first` +
  (ranked.length < data.total ? `, and this report holds ${shown(ranked.length)} of the ${shown(data.total)} rows.` : ".");
showRanking();
