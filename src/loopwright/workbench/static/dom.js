// Everything reaches the page as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// The library's messages name the command's options. Here they name the page's entries.
const ENTRIES = {
  "op-range": "OP range, step 5", "pv-range": "PV range, step 5", scan: "Scan, step 5", ms: "Speed slider",
  type: "Type", method: "Method", move: "Move SP", pv: "PV", op: "OP", sp: "SP", time: "Time column",
  interval: "seconds a row", "time-unit": "Time unit", "date-order": "Dates", decimal: "Decimal mark", sheet: "Sheet",
  from: "They are in the terms of", start: "Fit from", end: "Fit to", model: "Structure", "op-before": "OP before the log began",
  test: "The test was in", action: "Action", loop: "Kind of loop",
};
const inPageWords = (message) =>
  message.replace(/--([a-z-]+)( LOW:HIGH)?/g, (whole, name) => (Object.hasOwn(ENTRIES, name) ? `[${ENTRIES[name]}]` : `${whole} (command line)`));

export function show(id, visible = true) {
  byId(id).hidden = !visible;
  document.querySelector(`nav a[href="#${id}"]`)?.classList.toggle("unready", !visible);
}

export function fillTable(id, rows, { heading = false } = {}) {
  const width = rows[0]?.length;
  const cell = (row, rowIndex) => (value, index) => {
    const scope = heading && rowIndex === 0 ? "col" : index === 0 ? "row" : null;
    const colSpan = index === row.length - 1 ? width - index : 1;
    return scope ? element("th", { scope }, value) : element("td", { colSpan }, value);
  };
  byId(id).replaceChildren(...rows.map((row, index) => element("tr", {}, ...row.map(cell(row, index)))));
}

export function fillRemarks(id, { remarks = [], warnings = [], notes = [] }) {
  const list = (items, className) => element("ul", { className }, ...items.map((item) => element("li", {}, inPageWords(item))));
  const open = byId(id).querySelector("details")?.open ?? false;
  byId(id).replaceChildren(
    ...(warnings.length ? [list(warnings, "warnings")] : []),
    ...remarks.map((remark) => element("p", {}, inPageWords(remark))),
    ...(notes.length ? [element("details", { open }, element("summary", {}, "Notes and assumptions"), list(notes, ""))] : []),
  );
}

export function addOptions(id, pairs) {
  byId(id).append(...pairs.map(([value, label]) => new Option(label, value)));
}

export function showError(id, error) {
  show(id, Boolean(error));
  if (error) {
    const place = error.line ? `Line ${error.line}: ` : "";
    byId(id).replaceChildren(element("strong", {}, place + inPageWords(error.cause ?? String(error))), " ", inPageWords(error.remedy ?? ""));
  }
}

export function draw(holder, { data, layout }, changes = {}) {
  const config = { responsive: true, displaylogo: false, showSendToCloud: false, modeBarButtonsToRemove: ["lasso2d"] };
  return Plotly.react(holder, data, { ...layout, ...changes }, config);
}

export const text = (id) => byId(id).value.trim() || null;

// The number in a field, or null if it is empty. A decimal comma is taken too.
export function number(id) {
  const typed = text(id);
  const value = typed === null ? null : Number(typed.replace(",", "."));
  const bad = typed !== null && (!Number.isFinite(value) || /^[1-9]\d{0,2},\d{3}$/.test(typed));
  byId(id).setAttribute("aria-invalid", bad);
  if (bad) throw { cause: `"${typed}" is not a clear number.`, remedy: "Type digits, with a point for decimals." };
  return value;
}

export function range(lowId, highId) {
  const ends = [number(lowId), number(highId)];
  return ends.includes(null) ? null : ends;
}
