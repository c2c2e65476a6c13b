import { offerControllers } from "./controller.js";
import { addOptions, byId, showError } from "./dom.js";
import "./help.js";
import { showHome } from "./home.js";
import { request } from "./jobs.js";
import { loop } from "./keeping.js";
import { loadExampleSite, loadLog, loadModel } from "./loading.js";
import { openLoop, resume, startLoop } from "./loop.js";
import "./offers.js";
import { offerKinds, showPlan } from "./planning.js";
import { fitModel, readTrend } from "./process.js";
import { place, screen } from "./screens.js";
import { showSite } from "./site.js";
import { convertTimes } from "./times.js";
import { offerMethods, rereadBoxes } from "./tuning.js";
import { showVerification } from "./verifying.js";
import { snapshot, work } from "./work.js";

// A loop that is not on disk yet still outlives a reload.
const UNWRITTEN = "loopwright-work";

function follow(query, options = {}) {
  const { site, tag, loop: id } = Object.fromEntries(new URLSearchParams(query));
  const unwritten = id === "new" && JSON.parse(sessionStorage.getItem(UNWRITTEN));
  const failed = (error) => {
    if (!screen) showHome();
    showError("load-error", error);
  };
  if (unwritten?.loaded) {
    startLoop();
    resume(unwritten);
  } else if (tag || (id && id !== "new")) openLoop(tag ? { site, tag } : { loop: id }, { ...options, failed });
  else if (site) showSite(site, failed);
  else showHome();
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='/']");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  follow(link.search);
});
addEventListener("popstate", () => location.search === place || follow(location.search, { replace: true }));
addEventListener("pagehide", () => sessionStorage.setItem(UNWRITTEN, JSON.stringify(loop.id ? null : snapshot())));

for (const id of ["times", "clock"]) {
  byId(id).addEventListener("change", () => {
    convertTimes();
    rereadBoxes();
    if (work.loaded.kind === "log") readTrend(true);
    else if (work.loaded.kind !== "none") fitModel();
    showPlan();
    showVerification();
  });
}

const choices = await request("/api/choices");
offerControllers(choices);
offerMethods(choices);
offerKinds(choices.loops);
addOptions("structure", [["", "the best fit"], ...choices.structures]);

function loadExample(name) {
  const example = choices.examples.find((each) => each.name === name);
  if (name === "site") loadExampleSite();
  else if (name.endsWith(".toml")) loadModel(name, example.text);
  else if (example) loadLog(name, example.text);
}
for (const button of document.querySelectorAll("[data-example]")) button.addEventListener("click", () => loadExample(button.dataset.example));
addOptions("example", [["site", "Simulated export: three days of six loops"], ...choices.examples.map(({ name, about }) => [name, about])]);
byId("example").addEventListener("change", ({ target }) => {
  loadExample(target.value);
  target.value = "";
});
// On some systems an arrow key would choose the next example at once.
byId("example").addEventListener("keydown", (event) => {
  if (!event.key.startsWith("Arrow")) return;
  event.preventDefault();
  event.target.showPicker?.();
});

follow(location.search, { replace: true });
