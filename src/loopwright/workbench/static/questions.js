// A question that must be answered before anything is replaced.
import { byId, element } from "./dom.js";

// `answers` has a label for each value, the likeliest first. The promise gives the value, or "" if none is chosen.
export function ask(title, words, answers, ...fields) {
  const dialog = byId("question");
  const button = ([value, label], index) => element("button", { value, className: index ? "" : "primary", autofocus: !index }, label);
  byId("question-title").textContent = title;
  byId("question-text").textContent = words;
  byId("question-fields").replaceChildren(...fields);
  byId("answers").replaceChildren(...Object.entries({ ...answers, "": "Cancel" }).map(button));
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue), { once: true }));
}
