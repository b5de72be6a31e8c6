// What all reports share. Users' text is only ever set as text, or escaped for Plotly, which reads a few tags.
"use strict";
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const records = (columns) =>
  (Object.values(columns)[0] ?? []).map((_, k) =>
    Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values[k]])));
const PAGE = 15, RED = "#b2182b", BLUE = "#2166ac";
const PLOTLY = { responsive: true, displaylogo: false, modeBarButtons: [["zoomIn2d", "zoomOut2d", "toImage"]] };

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}
const paragraphs = (lines) => lines.map((line) => element("p", line));
const button = (label, onclick) => Object.assign(element("button", label), { onclick });
const escaped = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function shown(value, column = "") {
  if (typeof value !== "number") return value ?? "";
  if (value === 0 && column.endsWith("value")) return "< 1e-300";
  if (Number.isInteger(value) || Math.abs(value) >= 100) return Math.round(value).toLocaleString("en");
  return Math.abs(value) < 1e-3 ? value.toExponential(1) : value.toPrecision(3);
}

/** Offer rows as a CSV file. Text that a spreadsheet would take for a formula gets an apostrophe, as in our other CSV files. */
function download(name, rows, columns) {
  const cell = (value) =>
    typeof value === "string" ? `"${value.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"` : value ?? "";
  const lines = [Object.keys(columns), ...rows.map((row) => Object.values(columns).map((of) => cell(of(row))))];
  const file = new Blob(["\ufeff", ...lines.map((line) => `${line.join(",")}\n`)], { type: "text/csv" });
  Object.assign(element("a"), { href: URL.createObjectURL(file), download: `${name}.csv` }).click();
}

/** A table that sorts, pages, explains itself and can be saved. `columns` and `saved` map each heading to a function of the row. */
function table(place, rows, columns, { pick, saved = columns }, sort = {}, start = 0) {
  const again = (...changed) => table(place, rows, columns, { pick, saved }, ...changed);
  const order = (a, b) => (a == null) - (b == null) || sort.way * (a < b ? -1 : a > b ? 1 : 0);
  const sorted = sort.by ? [...rows].sort((a, b) => order(columns[sort.by](a), columns[sort.by](b))) : rows;
  const head = Object.keys(columns).map((by) => {
    const cell = element("th", button(by, () => again({ by, way: sort.by === by ? -sort.way : 1 })));
    cell.title = data.meanings[by] ?? "";
    if (sort.by === by) cell.setAttribute("aria-sort", sort.way > 0 ? "ascending" : "descending");
    return cell;
  });
  const body = sorted.slice(start, start + PAGE).map((row) => {
    const line = element("tr", ...Object.entries(columns).map(([name, of]) => element("td", shown(of(row), name))));
    const onkeydown = (event) => event.key === "Enter" && pick(row);
    return pick ? Object.assign(line, { tabIndex: 0, onclick: () => pick(row), onkeydown }) : line;
  });
  const turn = (label, to) => Object.assign(button(label, () => again(sort, to)), { disabled: to < 0 || to >= rows.length });
  const where = ` ${shown(start + 1)} to ${shown(start + body.length)} of ${shown(rows.length)} `;
  const terms = Object.keys(columns).flatMap((name) => [element("dt", name), element("dd", data.meanings[name] ?? "")]);
  if (!rows.length) return place.replaceChildren("None.");
  place.replaceChildren(
    element("table", element("thead", element("tr", ...head)), element("tbody", ...body)),
    ...(rows.length > PAGE ? [turn("Previous", start - PAGE), where, turn("Next", start + PAGE), " "] : []),
    button("Save as CSV", () => download(place.id, sorted, saved)),
    element("details", element("summary", "What the columns mean"), element("dl", ...terms)));
}
const fields = (names) => Object.fromEntries(names.map((name) => [name, (row) => (row[name] === "Infinity" ? Infinity : row[name])]));

const listed = (values, between) => Object.entries(values).map((pair) => pair.join(between)).join(", ");
document.title = $("title").textContent = data.name ? `${data.name}: mi_omics report` : "mi_omics report";
document.querySelector(`[data-kind=${data.kind}]`).hidden = false;
$("summary").append(...paragraphs([...data.read, ...data.summary]));
$("warnings").append(...paragraphs(data.warnings.map((text) => `Warning: ${text}`)));
$("command").textContent = data.command ?? "Written from Python.";
$("versions").textContent = listed(data.versions, " ");
$("parameters").textContent = listed(data.parameters, " = ");
