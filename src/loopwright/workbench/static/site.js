// A site: its loops by need, and the past of the loop that is open.
import { byId, chip, drawn, element, fillTable, show, showError, text } from "./dom.js";
import { call, job, run, upload } from "./jobs.js";
import { loop } from "./keeping.js";
import { closeLoop } from "./loop.js";
import { ask } from "./questions.js";
import { addressOf, screen, setAddress, showScreen } from "./screens.js";
import { openTogether } from "./together.js";

const MOST_LISTED = 300;
const IMPORTANCES = { 0: "ignore", 1: "usual", 2: "high", 3: "highest" };
const failed = (error) => showError("load-error", error);
let site = { name: null, loops: [] };

const stretched = (...shapes) => drawn("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true }, ...shapes);
const news = (words, tone) => element("li", { dataset: { tone } }, words);
const quiet = (words) => (words ? element("div", { className: "quiet" }, words) : "");

function row(line) {
  const link = element("a", { href: `/${addressOf({ site: site.name, tag: line.tag })}` }, line.tag);
  const weight = line.importance === 1 ? "" : element("span", { className: "quiet" }, ` ×${line.importance}`);
  const note = line.note && `“${line.note.length > 60 ? `${line.note.slice(0, 60)}…` : line.note}”`;
  return element(
    "tr",
    { onclick: ({ target }) => target === link || link.click() },
    element("td", {}, String(site.loops.indexOf(line) + 1)),
    element("th", { scope: "row" }, link, weight),
    element("td", { dataset: { tone: line.kind === "healthy" ? "" : line.kind } }, stretched(drawn("path", { class: "bars", d: line.sketch }))),
    element("td", {}, chip(line.cause, line.kind), " ", line.since && element("span", { className: "quiet since" }, `since ${line.since}`)),
    element("td", {}, line.next, " ", line.stage ? chip(line.stage, line.verdict) : "", quiet(note)),
  );
}

function list() {
  const kind = document.querySelector("[name=need]:checked").value;
  const words = (text("site-search") ?? "").toLowerCase().split(/\s+/);
  const matches = (line) => words.every((word) => `${line.tag} ${line.cause} ${line.note}`.toLowerCase().includes(word));
  const found = site.loops.filter((line) => (!kind || line.kind === kind) && matches(line));
  const listed = found.slice(0, MOST_LISTED);
  byId("ranking").tBodies[0].replaceChildren(...listed.map(row));
  byId("site-count").textContent = listed.length < site.loops.length ? `${listed.length} of ${site.loops.length} loops are listed.` : "";
}

export async function showSite(name, refused = failed) {
  await loop.writing.catch(() => {});
  run("load", {
    send: job("site", () => ({ place: { site: name } })),
    done(reply) {
      if (reply.name !== site.name) [byId("site-search").value, document.querySelector("[name=need]").checked] = ["", true];
      site = reply;
      closeLoop();
      showScreen("site", name);
      setAddress({ site: name });
      byId("site-name").textContent = name;
      byId("site-about").textContent = [reply.about, reply.period].filter(Boolean).join(" · ");
      for (const radio of document.querySelectorAll("[name=need]")) {
        radio.nextElementSibling.textContent = site.loops.filter((line) => !radio.value || line.kind === radio.value).length;
      }
      byId("site-changes").replaceChildren(...reply.changes.slice(0, 12).map((each) => news(each.text, each.effect)));
      if (!reply.changes.length) byId("site-changes").append(quiet("No loop has clearly become better or worse. Each export that you add extends the history."));
      byId("site-cycles").replaceChildren(...reply.cycles.map((each) => news(each, "look")));
      byId("site-unread").replaceChildren(...reply.unread.slice(0, 20).map((each) => element("li", {}, each)));
      show("site-shared", reply.cycles.length > 0);
      show("site-unread", reply.unread.length > 0);
      list();
    },
    failed: refused,
  });
}

// Ask which site a file belongs to. The promise gives the answer, and the entries by their names.
async function askSite(title, words, answers, name, { newOnly = false } = {}) {
  const { sites, one_site: oneSite } = await call("home");
  const fields = element("div", {}, byId("site-fields").content.cloneNode(true));
  const entry = (each) => fields.querySelector(`[name=${each}]`);
  const names = sites.map((each) => each.name);
  entry("site").append(...(oneSite ? [] : [new Option("a new site", "")]), ...(newOnly ? [] : names.map((each) => new Option(each))));
  if (screen === "site" && !newOnly) entry("site").value = site.name;
  entry("name").value = [name, ...names.map((_, index) => `${name} ${index + 2}`)].find((each) => !names.includes(each));
  entry("site").onchange = () => (entry("name").parentElement.hidden = Boolean(entry("site").value));
  entry("site").onchange();
  fields.querySelector("details").hidden = newOnly;
  const answer = await ask(title, words, answers, fields);
  const place = { site: entry("site").value || entry("name").value, is_new: !entry("site").value };
  return { answer, place, reading: { date_order: entry("date_order").value || null, decimal: entry("decimal").value || null } };
}

// True if the user wants the file as one log instead.
export async function offerToRank(name, key, count) {
  const words = "Each is diagnosed and ranked by need. Added to a site, the export extends its history, and takes the place only of one over the very same time.";
  const answers = { rank: "Rank the loops", log: "Open it as one log", together: "Tune them together" };
  const { answer, place, reading } = await askSite(`${name} holds ${count} loops`, words, answers, name.replace(/\.\w+$/, ""));
  if (answer === "rank") {
    run("export", { send: job("add-export", () => ({ source: { kind: "log", reading: { upload: key, ...reading } }, place })), done: (reply) => showSite(reply.site), failed });
  }
  if (answer === "together") openTogether({ log: { name, upload: key } });
  return answer === "log";
}

// The browser hands over the folder's history. The server is never told a path.
export async function copyResults(history, name) {
  if (!history) return failed({ cause: "That folder holds no history.", remedy: "Choose the output folder of a batch, which has a file history.sqlite." });
  const words = "A copy of its history is kept with your work, and the folder stays as it is. Add its export to see each loop's trend.";
  const { answer, place } = await askSite("Open these results", words, { open: "Open them" }, name, { newOnly: true });
  if (!answer) return;
  run("load", {
    send: async (ticket, signal) => {
      const reading = await upload(history.name, history, signal);
      return job("copy-site", () => ({ source: { kind: "log", reading }, place }))(ticket, signal);
    },
    done: (reply) => showSite(reply.site),
    failed,
  });
}

// The site's advice rests on its last export, so settings that were kept since then overtake it.
export function showNextStep({ history, settings }) {
  if (!history) return;
  const verdict = settings.at(-1)?.checks.at(-1)?.verdict;
  const afterTuning = verdict === "as-predicted" ? "add a new export to the site, to see the loop in service" : "enter the new settings, and verify them";
  const step = verdict === "as-predicted" || (settings.length && history.kind === "tuning") ? afterTuning : history.next;
  byId("history-next").textContent = [history.since && `Since ${history.since}.`, step && `Next step: ${step[0].toLowerCase()}${step.slice(1)}.`].filter(Boolean).join(" ");
}

export function showHistory(history) {
  show("history", Boolean(history));
  if (!history) return;
  byId("history-cause").replaceChildren(chip(history.cause, history.kind));
  byId("importance").replaceChildren(...Object.entries({ [history.importance]: history.importance, ...IMPORTANCES }).map(([value, label]) => new Option(label, value)));
  byId("importance").value = history.importance;
  const strip = ({ left, right, kind, cells }) => drawn("rect", { x: left, width: right - left, y: 90, height: 10, "data-tone": kind }, drawn("title", {}, cells.slice(0, 2).join(": ")));
  const bars = drawn("path", { class: "bars", d: history.sketch, transform: "scale(1 0.86)" });
  const chart = stretched(bars, ...history.periods.map(strip), ...history.changes.map(({ at }) => drawn("line", { x1: at, x2: at, y2: 100 })));
  const [first, last] = history.ends ?? [];
  const ends = element("div", { className: "ends quiet" }, ...[first, "the size of the error, over the verdict of each period", last].map((each) => element("span", {}, each)));
  byId("history-chart").replaceChildren(...(first ? [chart, ends] : []));
  byId("history-changes").replaceChildren(...history.changes.slice(-3).map((each) => news(each.text, each.effect)));
  fillTable("history-periods", history.periods.map((each) => each.cells));
  show("history-details", history.periods.length > 0);
}

byId("site-kinds").addEventListener("change", list);
byId("site-search").addEventListener("input", list);
byId("importance").addEventListener("change", ({ target }) => {
  call("site", { place: { site: loop.site, tag: loop.tag, importance: Number(target.value) } }).catch(failed);
});
byId("results").addEventListener("change", ({ target }) => {
  const history = [...target.files].find((file) => /^[^/]+\/history\.sqlite$/.test(file.webkitRelativePath));
  copyResults(history, history?.webkitRelativePath.split("/")[0]).catch(failed);
  target.value = "";
});
