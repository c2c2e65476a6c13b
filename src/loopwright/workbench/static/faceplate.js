// The present and the new settings as boxes, in the terms of the controller that was chosen.
import { byId, element, number, text } from "./dom.js";
import { describe, helpMark } from "./help.js";
import { timeView } from "./times.js";

const COLUMNS = { present: "Present", new: "New" };
// The help for a box, by its meaning or its name.
const TERMS = {
  gain: "gain", band: "band", integral: "integral", derivative: "derivative", "D filter": "filter", action: "action",
  "P weight": "weight", "1 - P weight": "weight", "D weight": "weight", weights: "weight",
};
let boxes = [];
const idOf = (column, index) => `${column}-${index}`;

export function buildFaceplate(chosen, action) {
  boxes = chosen;
  const termOf = (box) => TERMS[box.meaning] ?? TERMS[box.name];
  const entry = (column) => (box, index) => {
    const shared = { id: idOf(column, index), name: column, ariaLabel: `${COLUMNS[column]} ${box.label}` };
    const options = box.choices.map(([value, label]) => element("option", { value, title: value, defaultSelected: label === action }, label));
    const made = options.length ? element("select", shared, ...options) : element("input", { ...shared, inputMode: "decimal", placeholder: box.empty });
    made.toggleAttribute("data-time", box.is_time);
    describe(made, termOf(box));
    return made;
  };
  const name = (box) => {
    const unit = element("span", { className: box.is_time ? "time-unit" : "" }, box.is_time ? timeView().times : box.unit);
    return element("span", { title: box.meaning }, element("strong", {}, box.label), ...(unit.textContent ? [" (", unit, ")"] : []), helpMark(termOf(box)));
  };
  const columns = Object.entries(COLUMNS).flatMap(([column, heading]) => [element("strong", {}, heading), ...boxes.map(entry(column))]);
  byId("faceplate").style.setProperty("--rows", boxes.length + 1);
  byId("faceplate").replaceChildren(element("span"), ...boxes.map(name), ...columns);
}

export function fillBoxes(column, values) {
  boxes.forEach((box, index) => {
    const entry = byId(idOf(column, index));
    const usual = entry.options && ([...entry.options].find((option) => option.defaultSelected) ?? entry.options[0]).value;
    entry.value = values?.[box.name] ?? usual ?? "";
    entry.removeAttribute("aria-invalid");
  });
}

export function enableBoxes(column, enabled) {
  boxes.forEach((_, index) => (byId(idOf(column, index)).disabled = !enabled));
}

// What is in the boxes, as it was typed. Null if they hold no number.
export function typedIn(column) {
  const values = boxes.map((box, index) => [box.name, byId(idOf(column, index)).value.trim()]);
  return values.some(([, value], index) => value && !boxes[index].choices.length) ? Object.fromEntries(values) : null;
}

// The settings as the library reads them. Null without a gain.
export function settingsIn(column) {
  const setting = (box, index) => {
    const id = idOf(column, index);
    if (box.choices.length) return text(id);
    if (/^off$/i.test(text(id))) return null;
    if (/^t(ime)?#[\w.]+$/i.test(text(id))) return `${box.name}=${text(id)}`;
    const value = number(id);
    // As on a faceplate, an integral time of zero switches the term off.
    if (value === null || (value === 0 && box.empty === "off")) return null;
    return `${box.name}=${value}${box.is_time ? timeView().times : ""}`;
  };
  const settings = boxes.map(setting);
  return settings[0] ? settings.filter(Boolean).join(",") : null;
}
