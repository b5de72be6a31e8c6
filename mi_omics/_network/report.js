// The report's page. Users' text is only ever set as text, or escaped for Plotly, which reads a few tags.
"use strict";
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const records = (columns) =>
  (Object.values(columns)[0] ?? []).map((_, k) =>
    Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values[k]])));
const nodes = records(data.nodes), modules = records(data.modules);
const joined = (edge) => ({ ...edge, source: nodes[edge.source], target: nodes[edge.target] });
const edges = records(data.edges).map(joined), dropped = records(data.dropped).map(joined);
const overview = new Map(records(data.drawn).map(({ node, x, y }) => [nodes[node], [x, y]]));
for (const node of nodes) node.first = nodes[node.first];

const LEVEL = 0.05, PAGE = 15, MOST_IN_RING = 30, GREY = "#bbbbbb";
const PALETTE = ["#1b9e77", "#e6ab02", "#7570b3", "#d95f02", "#e7298a", "#66a61e", "#17becf", "#a6761d", "#393b79", "#fb9a99"];
const moduleColours = new Map();
const shownModules = [...overview.keys()].map((node) => node.module).filter((module) => module != null);
for (const module of [...new Set(shownModules)].sort((a, b) => a - b).slice(0, PALETTE.length)) {
  moduleColours.set(module, PALETTE[moduleColours.size]);
}
let places = overview, selected = null, near = new Set();

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}
const paragraphs = (lines) => lines.map((line) => element("p", line));
const button = (label, onclick) => Object.assign(element("button", label), { onclick });
const escaped = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const labelOf = (node) => node.label + (node.copies ? ` +${node.copies}` : "");
const relation = (edge) => (edge.phi ? data.signs[edge.phi < 0 ? 1 : 0] : "dependent");
const passes = (edge) =>
  (edge.qvalue ?? 1) <= Number($("q").value) && ($("sign").value === "0" || edge.phi * $("sign").value > 0);

function shown(value, column = "") {
  if (typeof value !== "number") return value ?? "";
  if (value === 0 && column.endsWith("value")) return "< 1e-300";
  if (Number.isInteger(value) || Math.abs(value) >= 100) return Math.round(value).toLocaleString("en");
  return Math.abs(value) < 1e-3 ? value.toExponential(1) : value.toPrecision(3);
}

/** A table that sorts and pages. `columns` maps each heading to a function of the row. */
function table(place, rows, columns, pick, sort = {}, start = 0) {
  const again = (...changed) => table(place, rows, columns, pick, ...changed);
  const order = (a, b) => (a == null) - (b == null) || sort.way * (a < b ? -1 : a > b ? 1 : 0);
  const sorted = sort.by ? [...rows].sort((a, b) => order(columns[sort.by](a), columns[sort.by](b))) : rows;
  const head = Object.keys(columns).map((by) => {
    const cell = element("th", button(by, () => again({ by, way: sort.by === by ? -sort.way : 1 })));
    if (sort.by === by) cell.setAttribute("aria-sort", sort.way > 0 ? "ascending" : "descending");
    return cell;
  });
  const body = sorted.slice(start, start + PAGE).map((row) => {
    const line = element("tr", ...Object.entries(columns).map(([name, of]) => element("td", shown(of(row), name))));
    const onkeydown = (event) => event.key === "Enter" && pick(row);
    return Object.assign(line, { tabIndex: 0, onclick: () => pick(row), onkeydown });
  });
  const turn = (label, to) => Object.assign(button(label, () => again(sort, to)), { disabled: to < 0 || to >= rows.length });
  const where = ` ${shown(start + 1)} to ${shown(start + body.length)} of ${shown(rows.length)} `;
  place.replaceChildren(
    rows.length ? element("table", element("thead", element("tr", ...head)), element("tbody", ...body)) : "None.",
    ...(rows.length > PAGE ? [turn("Previous", start - PAGE), where, turn("Next", start + PAGE)] : []));
}
const fields = (names) => Object.fromEntries(names.map((name) => [name, (row) => (row[name] === "Infinity" ? Infinity : row[name])]));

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
  const verdict = `q ${edge.qvalue ? "= " : ""}${shown(edge.qvalue, "qvalue")}${edge.qvalue > LEVEL ? ", not significant" : ""}`;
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
  $("node").replaceChildren(element("h3", node.name), ...paragraphs([
    `In ${shown(node.count)} samples${module}. Edges: ${shown(node.degree)}` +
      (all.length < node.degree ? `, of which this report holds ${all.length}.` : "."),
    ...[node.rsid, node.gene].filter(Boolean),
    ...(node.copies ? [`Identical: ${twins.replaceAll(";", ", ")}`] : []),
  ]));
  const columns = { partner: (edge) => other(edge).label, ...fields(["mi", "phi", "qvalue"]) };
  table($("partners"), own, columns, showPair);
  if (edge ?? own[0]) showPair(edge ?? own[0]);
  else $("pair").replaceChildren();
  draw();
}

function unselect(text, view = overview) {
  [selected, places] = [null, view];
  for (const id of ["pair", "partners"]) $(id).replaceChildren();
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
    const opacity = selected && !isOwn ? 0.05 : edge.qvalue <= LEVEL ? (isOwn ? 0.8 : 0.45) : 0.16;
    const width = 0.5 + Math.round(7 * Math.min(edge.mi / most, 1)) / 2;
    const line = { color: edge.phi < 0 ? "#2166ac" : "#b2182b", width, dash: "qvalue" in edge ? "solid" : "dot" };
    const style = JSON.stringify([line, opacity]);
    if (!traces.has(style)) traces.set(style, { x: [], y: [], mode: "lines", line, opacity, hoverinfo: "skip", showlegend: false });
    ["x", "y"].forEach((axis, k) => traces.get(style)[axis].push(...ends.map((end) => places.get(end)[k]), null));
  }
  const colourOf = (node) => ($("colour").checked && moduleColours.get(node.module)) || GREY;
  const named = [...moduleColours].map(([module, colour]) => [colour, `module ${module}`]);
  const points = [...named, [GREY, "another, or none"]].map(([color, name]) => {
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
  const config = { scrollZoom: true, responsive: true, displaylogo: false, modeBarButtons: [["zoomIn2d", "zoomOut2d", "toImage"]] };
  Plotly.react("network", [...traces.values(), ...points], layout, config).then(label);
  $("key").textContent =
    `${places.size} features are drawn. Red: ${data.signs[0]}. Blue: ${data.signs[1]}. Width: ${data.measure}, widest from ` +
    `${shown(most)} bits. Faint: q > ${LEVEL}. Dotted: beyond top_k. +n: n identical features. Scroll to zoom, for more names.`;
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
  table($("edges"), edges.filter(passes), columns, (edge) => {
    select(edge.source, edge);
    $("controls").scrollIntoView();
  });
}

const spellings = (node) => [node.name, ...`${node.rsid ?? ""};${node.members ?? ""};${node.gene ?? ""}`.split(";")].filter(Boolean);
function matches(text) {
  const tests = [(name) => name === text, (name) => name.toLowerCase() === text.toLowerCase(), (name) => name.toLowerCase().includes(text.toLowerCase())];
  return [...new Set(tests.flatMap((test) => nodes.filter((node) => spellings(node).some(test))))];
}
$("search").oninput = () => $("matches").replaceChildren(...matches($("search").value).slice(0, 10).map((node) => new Option("", node.name)));
$("search").onchange = () => {
  const text = $("search").value.trim(), [node] = matches(text);
  if (!text) return;
  places = overview;
  if (node) select(node);
  else unselect(`No edge in this report has a feature like "${text}".`);
};
$("reset").onclick = () => unselect("Click a feature, or search for one, to see its partners and their tables.");
for (const id of ["q", "sign", "colour"]) {
  $(id).onchange = () => {
    showEdges();
    if (selected) select(selected);
    else draw();
  };
}

$("sign").append(new Option(data.signs[0], "1"), new Option(data.signs[1], "-1"));
$("summary").append(...paragraphs([...data.read, ...data.summary]));
$("warnings").append(...paragraphs(data.warnings.map((text) => `Warning: ${text}`)));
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
  : `Groups of features that are linked by positive edges, with their best connected members: ${modules.length} of ${data.totals.modules}.`;
$("command").textContent = data.command ?? "Written by Network.write, in Python.";
const listed = (values, between) => Object.entries(values).map((pair) => pair.join(between)).join(", ");
$("versions").textContent = listed(data.versions, " ");
$("parameters").textContent = listed(data.parameters, " = ");
showEdges();
const moduleColumns = { ...fields(Object.keys(data.modules)), module: (row) => Number(row.module) };
table($("modules"), modules, moduleColumns, ({ module, size }) => {
  const members = nodes.filter((node) => node.module === module).sort((a, b) => b.degree - a.degree);
  unselect(`Module ${module}, of ${shown(size)} features. This report holds: ${members.map((node) => node.name).join(", ")}`, ring(members));
  $("controls").scrollIntoView();
});
$("reset").onclick();
$("network").on("plotly_click", ({ points: [point] }) => select(nodes[point.customdata]));
$("network").on("plotly_relayout", (change) => "annotations" in change || label());
