// A mark beside each term, which explains it. F1 does the same for a control, so the marks stay out of the Tab order.
import { byId, element } from "./dom.js";
import { TERMS } from "./terms.js";

export function helpMark(term) {
  const mark = element("span", { className: "help" });
  mark.dataset.help = term;
  return TERMS[term] ? mark : "";
}

export function describe(control, term) {
  if (!control || !TERMS[term]) return;
  control.dataset.help = term;
  control.setAttribute("aria-description", TERMS[term][1]);
}

export function markTerms(within) {
  for (const each of within.querySelectorAll("[data-term]")) {
    each.append(helpMark(each.dataset.term));
    describe(each.closest("label")?.control, each.dataset.term);
  }
}

function showTip(anchor) {
  const tip = byId("tip");
  tip.hidden = !anchor;
  if (!anchor) return;
  const [name, meaning] = TERMS[anchor.dataset.help];
  tip.replaceChildren(element("strong", {}, `${name}. `), meaning);
  const { left, top, bottom } = anchor.getBoundingClientRect();
  const fitsBelow = bottom + tip.offsetHeight + 12 < innerHeight;
  tip.style.left = `${Math.max(8, Math.min(left - 20, innerWidth - tip.offsetWidth - 24))}px`;
  tip.style.top = `${fitsBelow ? bottom + 6 : top - tip.offsetHeight - 6}px`;
}

document.addEventListener("pointerover", ({ target }) => showTip(target.closest(".help")));
document.addEventListener("click", (event) => {
  if (!event.target.matches(".help")) return;
  event.preventDefault();
  showTip(event.target);
});
document.addEventListener("focusout", () => showTip(null));
document.addEventListener("wheel", () => showTip(null), { passive: true });
document.addEventListener("keydown", (event) => {
  showTip(null);
  if (event.key !== "F1") return;
  event.preventDefault();
  if (event.target.dataset.help) showTip(event.target);
  else if (!document.querySelector("dialog[open]")) byId("help").showModal();
});

const byName = Object.values(TERMS).sort((first, second) => first[0].localeCompare(second[0]));
byId("terms").append(...byName.flatMap(([name, meaning]) => [element("dt", {}, name), element("dd", {}, meaning)]));
byId("show-help").addEventListener("click", () => byId("help").showModal());
markTerms(document);
