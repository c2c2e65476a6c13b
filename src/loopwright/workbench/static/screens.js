// Which screen is shown, its address, and the list of a loop's steps.
import { byId, show } from "./dom.js";

const SCREENS = ["home", "site", "loop"];
const links = [...document.querySelectorAll("nav a")];
const sectionOf = (link) => byId(link.hash.slice(1));
export let screen = null;
// The part of the address that says what is shown.
export let place = location.search;

export const addressOf = (query) => (Object.keys(query).length ? `?${new URLSearchParams(query)}` : "");

export function setAddress(query, { replace = false } = {}) {
  place = addressOf(query);
  if (place !== location.search) history[replace ? "replaceState" : "pushState"](null, "", `/${place}`);
}

export function showScreen(name, site = null) {
  screen = name;
  for (const each of SCREENS) show(`${each}-view`, each === name);
  byId(name === "home" ? "home-load" : "loop-load").append(byId("load"));
  show("load-error", false);
  show("go-site", Boolean(site));
  Object.assign(byId("go-site"), { textContent: site, href: `/${addressOf({ site })}` });
  if (document.activeElement === document.body || !document.activeElement.checkVisibility()) byId("content").focus();
  scrollTo(0, 0);
}

export function goToStep(id) {
  if (!byId(id).checkVisibility()) return;
  byId(id).focus({ preventScroll: true });
  byId(id).scrollIntoView();
}

// Each step says how many warnings it holds, so that none is lost by scrolling.
function markSteps() {
  const open = links.filter((link) => !sectionOf(link).hidden);
  const atEnd = scrollY > 0 && scrollY + innerHeight > document.documentElement.scrollHeight - 4;
  const current = open.findLast((link) => atEnd || sectionOf(link).getBoundingClientRect().top < innerHeight / 4) ?? open[0];
  for (const link of links) {
    const found = [...sectionOf(link).querySelectorAll(".warnings li, .error")].filter((each) => each.checkVisibility());
    link.classList.toggle("unready", !open.includes(link));
    link.tabIndex = open.includes(link) ? 0 : -1;
    link.ariaCurrent = link === current ? "step" : null;
    if (found.length) link.dataset.warnings = found.length;
    else delete link.dataset.warnings;
  }
}

document.addEventListener("scroll", markSteps, { passive: true });
new ResizeObserver(markSteps).observe(byId("steps"));
document.addEventListener("settled", markSteps);
document.addEventListener("keydown", (event) => {
  const typing = event.target.matches("input:not([type=range], [type=radio], [type=checkbox], [type=file]), select, textarea");
  if (typing || event.ctrlKey || event.altKey || event.metaKey || document.querySelector("dialog[open]")) return;
  if (event.key === "?") byId("help").showModal();
  if (screen === "loop" && /^\d$/.test(event.key) && links[event.key]) goToStep(sectionOf(links[event.key]).id);
});
