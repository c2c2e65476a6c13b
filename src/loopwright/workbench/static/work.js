// All that the user has given: the entries on the page, and `work` for the rest. The disk and a project keep both.
import { byId } from "./dom.js";

export const work = {
  // The log or the model.
  loaded: null,
  // The columns that the user marked, by role.
  marked: {},
  // The column of a second measurement.
  secondColumn: null,
  // The parameters of the fit that the user changed, with times in seconds.
  adjusted: {},
  // The model file that is fitted to the log: its name, its text and the parameters to fit.
  equations: null,
  // The text of the boxes, once the user has typed in them.
  present: null,
  edited: null,
  // The text of a design file that is being shown.
  saved: null,
  // The user's own settings, while the tuned ones are shown.
  ownAside: null,
  // The name of the loop's PV.
  pv: null,
  // The choices made for each of the loop's other logs, by its key.
  aside: {},
  // What the test was planned from.
  plan: null,
  // The keys of the logs from after and before a change, and the id of the settings that they are held against.
  verifying: null,
};
const EMPTY = structuredClone(work);
const UNKEPT = "[type=file], [type=radio], [type=search], [data-unkept], #second-column, #faceplate *, #parameters *";
const entries = () => [...document.querySelectorAll(":is(#steps, #load) :is(input, select, textarea)[id]")].filter((each) => !each.matches(UNKEPT));
const property = (entry) => (entry.type === "checkbox" ? "checked" : "value");

export function snapshot() {
  const kept = entries().filter((each) => each.id !== "cells");
  return { ...structuredClone(work), entries: Object.fromEntries(kept.map((each) => [each.id, each[property(each)]])) };
}

function usual(entry) {
  if (entry.options) return ([...entry.options].find((option) => option.defaultSelected) ?? entry.options[0])?.value;
  return entry.type === "checkbox" ? entry.defaultChecked : entry.defaultValue;
}

// Whatever `kept` does not give goes back to how the page began, so no choice can outlive its loop.
// `forms` spares the boxes in which a model has just been typed.
export function restore(kept, { forms = false } = {}) {
  for (const name of Object.keys(work)) work[name] = kept[name] ?? structuredClone(EMPTY[name]);
  for (const entry of entries().filter((each) => !(forms && each.closest("#load")))) {
    entry[property(entry)] = kept.entries?.[entry.id] ?? usual(entry);
    entry.removeAttribute("aria-invalid");
  }
  byId("ms-value").value = byId("ms").value;
}
