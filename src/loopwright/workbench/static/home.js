// The opening screen: the job's steps, recent work and examples.
import { byId, chip, element, show, showError } from "./dom.js";
import { job, run } from "./jobs.js";
import { chooseWay } from "./loading.js";
import { closeLoop, startBlank } from "./loop.js";
import { makePlan } from "./planning.js";
import { addressOf, setAddress, showScreen } from "./screens.js";

function entry(query, name, about, ...rest) {
  const link = element("a", { href: `/${addressOf(query)}` }, element("strong", {}, name), element("span", { className: "quiet" }, about), ...rest);
  return element("li", {}, link);
}

const siteEntry = ({ name, about }) => entry({ site: name }, name, about, element("span", { className: "push" }, chip("site", "look")));
const loopEntry = ({ id, name, site, changed, stage, verdict }) =>
  entry({ loop: id }, name || "A loop without a name", [site, changed].filter(Boolean).join(" · "), element("span", { className: "push" }, chip(stage, verdict)));

export async function showHome() {
  const saved = closeLoop();
  showScreen("home");
  setAddress({});
  chooseWay("file");
  show("load");
  show("verify-hint", false);
  await saved;
  run("home", {
    send: job("home", () => ({})),
    done({ folder, sites, loops, one_site: oneSite }) {
      byId("recent-list").replaceChildren(...sites.map(siteEntry), ...loops.map(loopEntry));
      show("no-recent", !sites.length && !loops.length);
      show("results-label", !oneSite);
      byId("folder").textContent = `Kept in ${folder}`;
    },
    failed: (error) => showError("load-error", error),
  });
}

const STARTS = {
  file: () => byId("file").click(),
  plan() {
    startBlank();
    makePlan();
  },
  verify() {
    show("verify-hint");
    (byId("recent-list").querySelector("a[href*='loop=']") ?? byId("recent")).focus();
  },
};
for (const button of document.querySelectorAll("[data-start]")) button.addEventListener("click", STARTS[button.dataset.start]);
