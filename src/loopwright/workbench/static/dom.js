// Everything reaches the page as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, { dataset, ...properties } = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  Object.assign(made.dataset, dataset);
  made.append(...children);
  return made;
}

// An element of a small picture.
export function drawn(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

export const chip = (words, tone) => element("span", { className: "chip", dataset: { tone } }, words);

export function show(id, visible = true) {
  byId(id).hidden = !visible;
}

export function tableRows(rows, { heading = false } = {}) {
  const width = rows[0]?.length;
  const cell = (row, rowIndex) => (value, index) => {
    const scope = heading && rowIndex === 0 ? "col" : index === 0 ? "row" : null;
    const colSpan = index === row.length - 1 ? width - index : 1;
    return scope ? element("th", { scope }, value) : element("td", { colSpan }, value);
  };
  return rows.map((row, index) => element("tr", {}, ...row.map(cell(row, index))));
}

export const fillTable = (id, rows, options) => byId(id).replaceChildren(...tableRows(rows, options));

export function fillRemarks(id, { remarks = [], warnings = [], assumptions = [], folded = [] }) {
  const list = (items, className) => element("ul", { className }, ...items.map((item) => element("li", {}, item)));
  const open = byId(id).querySelector("details")?.open ?? false;
  byId(id).replaceChildren(
    ...(warnings.length ? [list([...new Set(warnings)], "warnings")] : []),
    ...remarks.map((remark) => element("p", {}, remark)),
    ...(assumptions.length ? [element("h3", {}, "Notes"), list(assumptions, "assumed")] : []),
    ...(folded.length ? [element("details", { open }, element("summary", {}, "What was done and assumed"), list(folded, "assumed"))] : []),
  );
}

export function fillAll(selector, content) {
  for (const each of document.querySelectorAll(selector)) each.textContent = content;
}

export function addOptions(id, pairs) {
  byId(id).append(...pairs.map(([value, label]) => new Option(label, value)));
}

// Each offer is a remedy that the page can apply, or a control that it can go to.
export function offerButtons(offers) {
  const button = (offer, index) => {
    const onclick = ({ target }) => target.dispatchEvent(new CustomEvent("offer", { detail: offer, bubbles: true }));
    return element("button", { type: "button", onclick, className: !index && ["diagnose", "plan"].includes(offer.control) ? "primary" : "" }, offer.label);
  };
  return offers?.length ? [element("div", { className: "offers" }, ...offers.map(button))] : [];
}

export function showError(id, error) {
  show(id, Boolean(error));
  if (error) {
    const place = error.line ? `Line ${error.line}: ` : "";
    const cause = element("strong", {}, place + (error.cause ?? String(error)));
    byId(id).replaceChildren(cause, " ", error.remedy ?? "", ...offerButtons(error.offers));
    if (id === "load-error") byId(id).scrollIntoView({ block: "nearest" });
  }
}

export const text = (id) => byId(id).value.trim() || null;

export function clear(...ids) {
  for (const id of ids) {
    byId(id).value = "";
    byId(id).removeAttribute("aria-invalid");
  }
}

export const rounded = (value, digits = 5) => Number(value.toPrecision(digits));

export function refuse(id, cause, remedy) {
  byId(id).setAttribute("aria-invalid", true);
  throw { cause, remedy, offers: [{ label: "Go to that box", id }] };
}

// The number in a field, or null if it is empty. A decimal comma is taken too, unless it could mark thousands.
export function number(id) {
  const typed = text(id);
  const value = typed === null ? null : Number(typed.replace(",", ".").replace("−", "-"));
  if (typed !== null && (!Number.isFinite(value) || /^[-−+]?[1-9]\d{0,2},\d{3}$/.test(typed))) {
    refuse(id, `"${typed}" is not a clear number.`, "Type digits, with a point for decimals.");
  }
  byId(id).removeAttribute("aria-invalid");
  return value;
}

// Null until both ends are given.
export function range(lowId, highId) {
  const ends = [number(lowId), number(highId)];
  return ends.includes(null) ? null : ends;
}

export function save(name, content) {
  const href = URL.createObjectURL(new Blob([content]));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
