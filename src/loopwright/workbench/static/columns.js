// A log's columns as a list that can be searched, each with a small plot and a mark for its role.
import { byId, drawn, element, text } from "./dom.js";
import { work } from "./work.js";

const ROLES = { pv: "PV", op: "OP", sp: "SP" };
const MOST_LISTED = 200;
let columns = [];
let roles = {};

function sketch(heights) {
  const points = heights.map((height, index) => `${(100 * index) / (heights.length - 1)},${100 - height}`).join(" ");
  return drawn("svg", { viewBox: "0 -6 100 112", preserveAspectRatio: "none", "aria-hidden": true }, drawn("polyline", { points }));
}

function row(column) {
  const value = String(column.number);
  const mark = ([role, label]) =>
    element("td", {}, element("input", { type: "radio", name: role, value, checked: roles[role] === value, ariaLabel: `${label}: ${column.name}` }));
  const name = element("td", {}, column.name, element("div", { className: "quiet" }, column.range));
  return element("tr", {}, name, element("td", {}, sketch(column.sketch)), ...Object.entries(ROLES).map(mark));
}

function list() {
  const words = (text("column-search") ?? "").toLowerCase().split(/\s+/);
  const found = columns.filter((column) => words.every((word) => column.name.toLowerCase().includes(word)));
  const focused = byId("columns").contains(document.activeElement) ? document.activeElement : null;
  const heading = element("tr", {}, ...["", "", ...Object.values(ROLES)].map((label) => element("th", { scope: "col" }, label)));
  byId("columns").replaceChildren(heading, ...found.slice(0, MOST_LISTED).map(row));
  const listed = Math.min(found.length, MOST_LISTED);
  byId("column-count").textContent = listed < columns.length ? `${listed} of ${columns.length} columns are listed.` : "";
  if (focused) byId("columns").querySelector(`[name=${focused.name}][value="${focused.value}"]`)?.focus();
}

// The columns in use come first, unless the user is marking them, when the list must stay still.
export function showColumns(reply) {
  const numberOf = (name) => reply.columns.find((column) => column.name === name)?.number.toString();
  roles = Object.fromEntries(Object.keys(ROLES).map((role) => [role, numberOf(reply.chosen[role]) ?? work.marked[role]]));
  if (!columns.length || columns.length !== reply.columns.length) {
    const unused = (column) => Number(!Object.values(roles).includes(String(column.number)));
    columns = [...reply.columns].sort((first, second) => unused(first) - unused(second));
  } else {
    columns = columns.map((old, index) => reply.columns.find((column) => column.number === old.number) ?? reply.columns[index]);
  }
  list();
}

export function forgetColumns() {
  columns = [];
  byId("column-search").value = "";
}

// A column has one role, so it loses any other.
export function mark(role, column) {
  for (const [other, value] of Object.entries(work.marked)) if (value === column) delete work.marked[other];
  work.marked[role] = column;
}

byId("column-search").addEventListener("input", list);
