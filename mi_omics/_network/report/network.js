// The report of a network. It follows page.js.
const nodes = records(data.nodes), modules = records(data.modules);
const joined = (edge) => ({ ...edge, source: nodes[edge.source], target: nodes[edge.target] });
const edges = records(data.edges).map(joined), dropped = records(data.dropped).map(joined);
const overview = new Map(records(data.drawn).map(({ node, x, y }) => [nodes[node], [x, y]]));
for (const node of nodes) node.first = nodes[node.first];

const MOST_IN_RING = 30, MOST_OFFERED = 12, GREY = "#dddddd";
const moduleColours = new Map(records(data.colours).sort((a, b) => a.module - b.module).map(({ module, colour }) => [module, colour]));
let places = overview, selected = null, near = new Set();

const labelOf = (node) => node.label + (node.copies ? ` +${node.copies}` : "");
const relation = (edge) => (edge.phi ? data.signs[edge.phi < 0 ? 1 : 0] : "dependent");
const savedEdge = {
  source: (edge) => edge.source.name, target: (edge) => edge.target.name,
  ...fields(Object.keys(data.edges).filter((name) => !["source", "target"].includes(name))),
  ...(data.nodes.rsid ? { source_rsid: (edge) => edge.source.rsid, target_rsid: (edge) => edge.target.rsid } : {}),
};
const passes = (edge) =>
  (edge.qvalue ?? 1) <= Number($("q").value) && ($("sign").value === "0" || edge.phi * $("sign").value > 0);

/** A pair's 2x2 tables: one, or one for each group of a comparison, or those over branches and over samples. */
function showPair(edge) {
  const [a, b] = [edge.source.label, edge.target.label], given = data.parameters;
  const plain = given.tree ? "Branches on which they change" : "Samples";
  const kinds = [["", "", plain], ["samples_", "", "Samples"], ["", "_group", given.group], ["", "_reference", given.reference]];
  const tables = kinds.filter(([before, after]) => `${before}n11${after}` in edge).map(([before, after, what]) => {
    const row = (name, ...cells) =>
      element("tr", element("th", name), ...cells.map((cell) => element("td", shown(edge[`${before}n${cell}${after}`]))));
    const expected = before ? "" : `; both expected in ${shown(edge[`expected${after}`])}`;
    const head = element("tr", ...["", b, `not ${b}`].map((name) => element("th", name)));
    return element("table", element("caption", what + expected), head, row(a, "11", "10"), row(`not ${a}`, "01", "00"));
  });
  const verdict = `q ${edge.qvalue ? "= " : ""}${shown(edge.qvalue, "qvalue")}${edge.qvalue > data.level ? ", not significant" : ""}`;
  $("pair").replaceChildren(element("p", `${a} & ${b}: ${relation(edge)}, ${verdict}`), ...tables);
}

/** Features that the overview lacks are drawn in a ring. */
function ring(members, centre) {
  const around = [...new Set(members.map((node) => node.first))].filter((node) => node !== centre).slice(0, MOST_IN_RING);
  const at = (k) => [Math.sin, Math.cos].map((wave) => 0.5 + 0.45 * wave((2 * Math.PI * k) / around.length));
  return new Map([...(centre ? [[centre, [0.5, 0.5]]] : []), ...around.map((node, k) => [node, at(k)])]);
}

function select(node, edge) {
  selected = node;
  const all = edges.filter((edge) => edge.source === node || edge.target === node), own = all.filter(passes);
  const other = (edge) => (edge.source === node ? edge.target : edge.source);
  if (!places.has(node.first) || (places !== overview && !edge)) places = ring(own.map(other), node.first);
  const twins = node.members ?? nodes.filter((twin) => twin.first === node.first).map((twin) => twin.name).join(";");
  const module = node.module == null ? "" : `, module ${node.module}`;
  $("node").replaceChildren(element("h3", node.rsid === node.label ? node.label : node.name), ...paragraphs([
    `In ${shown(node.count)} samples${module}. Edges: ${shown(node.degree)}` +
      (all.length < node.degree ? `, of which this report holds ${all.length}.` : "."),
    ...[node.rsid === node.label ? node.name : node.rsid, node.gene].filter(Boolean),
    ...(node.copies ? [`Identical: ${twins.replaceAll(";", ", ")}`] : []),
  ]));
  const columns = { partner: (edge) => other(edge).label, ...fields(["mi", "phi", "qvalue"]) };
  $("near").replaceChildren();
  table($("partners"), own, columns, { pick: showPair, saved: savedEdge });
  if (edge ?? own[0]) showPair(edge ?? own[0]);
  else $("pair").replaceChildren();
  draw();
}

function unselect(text, view = overview) {
  [selected, places] = [null, view];
  for (const id of ["near", "pair", "partners"]) $(id).replaceChildren();
  $("node").replaceChildren(element("p", text));
  draw();
}

function draw() {
  const inView = (edge) => passes(edge) && places.has(edge.source.first) && places.has(edge.target.first);
  const lines = [...edges, ...(places === overview ? dropped : [])].filter(inView);
  const strongest = lines.reduce((most, edge) => Math.max(most, edge.mi), 0);
  const most = Math.min(strongest, data.scale), traces = new Map();
  near = new Set();
  for (const edge of lines) {
    const ends = [edge.source.first, edge.target.first], isOwn = ends.includes(selected?.first);
    if (isOwn) ends.forEach((end) => near.add(end));
    const opacity = selected && !isOwn ? 0.05 : edge.qvalue <= data.level ? (isOwn ? 0.8 : 0.45) : 0.16;
    const width = 0.5 + Math.round(7 * Math.min(edge.mi / most, 1)) / 2;
    const line = { color: edge.phi < 0 ? BLUE : RED, width, dash: "qvalue" in edge ? "solid" : "dot" };
    const style = JSON.stringify([line, opacity]);
    if (!traces.has(style)) traces.set(style, { x: [], y: [], mode: "lines", line, opacity, hoverinfo: "skip", showlegend: false });
    ["x", "y"].forEach((axis, k) => traces.get(style)[axis].push(...ends.map((end) => places.get(end)[k]), null));
  }
  const colourOf = (node) => ($("colour").checked && moduleColours.get(node.module)) || GREY;
  const named = [...moduleColours].map(([module, colour]) => [colour, `module ${module}`]);
  const points = [...named, [GREY, "loose, other or none"]].map(([color, name]) => {
    const own = [...places.keys()].filter((node) => colourOf(node) === color);
    const size = own.map((node) => (node === selected?.first ? 20 : 11));
    const opacity = own.map((node) => (!selected || near.has(node) || node === selected.first ? 1 : 0.3));
    return {
      name, x: own.map((node) => places.get(node)[0]), y: own.map((node) => places.get(node)[1]), mode: "markers",
      marker: { color, size, opacity, line: { color: "#444", width: 0.7 } },
      hovertext: own.map((node) => escaped(labelOf(node))), hoverinfo: "text", customdata: own.map((node) => nodes.indexOf(node)),
    };
  });
  const axis = () => ({ visible: false, range: [-0.1, 1.1] });
  const layout = {
    xaxis: axis(), yaxis: axis(), margin: { l: 0, r: 0, t: 0, b: 0 }, dragmode: "pan", hovermode: "closest",
    showlegend: $("colour").checked && moduleColours.size > 0, legend: { orientation: "h", y: 0, itemclick: false, itemdoubleclick: false },
    uirevision: places === overview ? "overview" : String(nodes.indexOf(places.keys().next().value)),
  };
  Plotly.react("network", [...traces.values(), ...points], layout, { ...PLOTLY, scrollZoom: true }).then(label);
  $("key").textContent =
    `${places.size} features are drawn. Red: ${data.signs[0]}. Blue: ${data.signs[1]}. Width: ${data.measure}, widest from ` +
    `${shown(most)} bits. Faint: q > ${data.level}. Dotted: beyond top_k. +n: n identical features. Scroll to zoom, for more names.`;
}

/** Name as many nodes as fit at this zoom, the best connected first. */
function label() {
  const { layout, clientWidth, clientHeight } = $("network"), taken = [], annotations = [];
  const priority = (node) => (node === selected?.first ? 2 : Number(near.has(node))) * 1e9 + node.degree;
  const pixel = (value, { range: [from, to] }, size) => ((value - from) / (to - from)) * size;
  for (const [node, [x, y]] of [...places].sort(([a], [b]) => priority(b) - priority(a))) {
    const text = labelOf(node), half = 3.7 * text.length + 2;
    const [u, v] = [pixel(x, layout.xaxis, clientWidth), pixel(y, layout.yaxis, clientHeight)];
    if (taken.some(([u2, v2, half2]) => Math.abs(u - u2) < half + half2 && Math.abs(v - v2) < 17)) continue;
    taken.push([u, v, half]);
    annotations.push({ x, y, text: escaped(text), showarrow: false, yshift: 14, font: { size: 11, color: "#111" }, bgcolor: "#ffffffaa", borderpad: 0 });
  }
  Plotly.relayout("network", { annotations });
}

function showEdges() {
  const measures = Object.keys(data.edges).filter((name) => !/^(source|target|pvalue|samples_.*|n[01]{2}_.*|expected_.*)$/.test(name));
  const columns = { source: (edge) => edge.source.label, target: (edge) => edge.target.label, ...fields(measures) };
  const pick = (edge) => {
    select(edge.source, edge);
    $("controls").scrollIntoView();
  };
  table($("edges"), edges.filter(passes), columns, { pick, saved: savedEdge });
}

function showModules(place, rows) {
  const names = Object.keys(data.modules).filter((name) => name !== "is_loose");
  const pick = ({ module, size }) => {
    const members = nodes.filter((node) => node.module === module).sort((a, b) => b.degree - a.degree);
    unselect(`Module ${module}, of ${shown(size)} features. This report holds: ${members.map((node) => node.label).join(", ")}`, ring(members));
    $("controls").scrollIntoView();
  };
  table(place, rows, { ...fields(names), module: (row) => Number(row.module) }, { pick });
}

function showLinkage({ title, x, y, z }) {
  $("along-genome").hidden = false;
  $("about-linkage").textContent = `${title} Each pair stands at its midpoint and its distance, so a linked block is a dark triangle.`;
  const colorscale = ["#fcfdbf", "#fc8961", "#b73779", "#51127c", "#000004"].map((colour, k) => [k / 4, colour]);
  const hovertemplate = "%{x:.3f} Mb, %{y:.1f} kb apart: %{z} bits<extra></extra>";
  const axis = (text) => ({ title: { text }, showgrid: false, zeroline: false });
  const layout = { xaxis: axis("Midpoint, Mb"), yaxis: axis("Distance, kb"), plot_bgcolor: GREY, margin: { t: 10 } };
  const trace = { type: "heatmap", x, y, z, zmin: 0, colorscale, hovertemplate, hoverongaps: false, colorbar: { title: { text: "bits" } } };
  Plotly.newPlot("linkage", [trace], layout, { ...PLOTLY, modeBarButtons: [["resetScale2d", "toImage"]] });
}

const spellings = (node) => [node.name, ...`${node.rsid ?? ""};${node.members ?? ""};${node.gene ?? ""}`.split(";")].filter(Boolean);
const known = (test) => nodes.filter((node) => spellings(node).some(test));

/** Whether two names differ by at most one letter that is added, dropped or changed, or by two that are swapped. */
function isTypo(a, b) {
  let start = 0, end = 0;
  while (start < a.length && a[start] === b[start]) start++;
  while (end < Math.min(a.length, b.length) - start && a.at(-1 - end) === b.at(-1 - end)) end++;
  const [x, y] = [a, b].map((name) => name.slice(start, name.length - end));
  return Math.max(x.length, y.length) <= 1 || (x.length === 2 && y === x[1] + x[0]);
}

/** The features of this name, in any case if none has this one. */
function named(text) {
  const exact = known((name) => name === text);
  return exact.length ? exact : known((name) => name.toLowerCase() === text.toLowerCase());
}

function alike(text) {
  const tests = [(name) => name.startsWith(text), (name) => name.includes(text), (name) => isTypo(name, text)];
  return [...new Set(tests.flatMap((test) => known((name) => test(name.toLowerCase()))))];
}

/** Only an exact name opens a feature, as a near one is often another gene: CD200 is not CD20. */
function search(text) {
  const found = named(text), offered = found.length ? found : alike(text.toLowerCase());
  places = overview;
  if (found.length === 1) return select(found[0]);
  const absent = `No edge in this report has a feature called "${text}".${offered.length ? " These names are near:" : ""}`;
  unselect(found.length ? `"${text}" stands for ${shown(found.length)} features. Choose one:` : absent);
  $("near").append(...offered.slice(0, MOST_OFFERED).map((node) => button(node.label, () => select(node))));
}

$("search").oninput = ({ target }) =>
  $("matches").replaceChildren(...alike(target.value.trim().toLowerCase()).slice(0, MOST_OFFERED).map((node) => new Option(node.rsid ?? "", node.name)));
let searched = "";
// A change is also reported when the box loses the focus, which must not undo a click on an offered name.
$("search").onchange = ({ target }) => target.value.trim() && target.value !== searched && search((searched = target.value).trim());
$("search").onkeydown = ({ key, target }) => key === "Enter" && target.value.trim() && search((searched = target.value).trim());
$("reset").onclick = () => unselect("Click a feature, or search for one, to see its partners and their tables.");
for (const id of ["q", "sign", "colour"]) {
  $(id).onchange = () => {
    showEdges();
    if (selected) select(selected);
    else draw();
  };
}

$("sign").append(new Option(data.signs[0], "1"), new Option(data.signs[1], "-1"));
$("subset").textContent = edges.length === data.totals.edges
  ? `All ${shown(edges.length)} edges, under the filters above. Click a heading to sort, or a row for its table.`
  : `This report holds ${shown(edges.length)} of the ${shown(data.totals.edges)} edges: significant ones first, and of ` +
    "those the strongest and each feature's best. Write a table, such as edges.tsv, for them all.";
if (data.parameters.tree) $("subset").append(" Counts are of branches with a change; the odds ratio is over samples.");
if (data.parameters.compare) {
  $("subset").append(` mi and phi are differences between ${data.parameters.group} (the group) and ${data.parameters.reference} (the reference).`);
}
$("about-modules").textContent = data.parameters.compare
  ? `Any modules are of pairs that are ${data.signs[0]}.`
  : `Groups of features that are linked by positive edges, with their best connected members.` +
    (modules.length < data.totals.modules ? ` This report holds ${shown(modules.length)} of ${shown(data.totals.modules)}.` : "");
showEdges();
const loose = modules.filter((module) => module.is_loose);
showModules($("modules"), modules.filter((module) => !module.is_loose));
showModules($("loose"), loose);
$("set-apart").hidden = !loose.length;
$("set-apart").firstChild.textContent =
  `${shown(loose.length)} more are loose: little more than chains of single edges, which chance can give too.`;
if (data.linkage) showLinkage(data.linkage);
$("reset").onclick();
$("network").on("plotly_click", ({ points: [point] }) => select(nodes[point.customdata]));
$("network").on("plotly_relayout", (change) => "annotations" in change || label());
