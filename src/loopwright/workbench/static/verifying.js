// A log from after the change, held against the settings that were to be entered.
import { showTiles } from "./benefit.js";
import { byId, element, fillRemarks, fillTable, save, show, showError } from "./dom.js";
import { job, run, stop } from "./jobs.js";
import { keep, keepSettings, loop, loopName, showKept } from "./keeping.js";
import { showLog, sourceOf } from "./loop.js";
import { drawAll } from "./plots.js";
import { goToStep } from "./screens.js";
import { timeView } from "./times.js";
import { designShown } from "./tuning.js";
import { work } from "./work.js";

const GRADES = { "as-predicted": "good", "cannot-tell": "fair" };
const ANY_TEST = "With the loop in auto, step the set point by twenty times the noise or more and back, twice. Let the PV settle each time.";
// An entry that is off by this share is marked.
const SLIP = 0.15;
// The request and the reply that are on the page.
let shown = null;

export function forgetVerification() {
  stop("verify");
  shown = null;
  for (const id of ["verify", "verify-result", "verify-error", "verify-other"]) show(id, false);
}

const isOnPage = (kept) => JSON.stringify(kept.rows) === JSON.stringify(designShown()?.reply.settings);

export function offerVerification() {
  const { after, before, settings } = work.verifying ?? {};
  const fill = (id, pairs, value) => {
    byId(id).replaceChildren(...pairs.map(([key, label]) => new Option(label, key)));
    byId(id).value = value ?? "";
  };
  const logs = loop.logs.map(({ key, name }) => [key, name]);
  const unkept = designShown() && !loop.settings.some(isOnPage) ? [["", "those of step 6"]] : [];
  if (designShown() || loop.settings.length || after) show("verify");
  byId("proving-test").textContent = designShown()?.reply.proving_test ?? ANY_TEST;
  show("verify-options", Boolean(after));
  fill("verify-settings", [...loop.settings.toReversed().map((each) => [each.id, `${each.summary} (${each.made.slice(0, 10)})`]), ...unkept], settings);
  fill("verify-after", logs, after);
  fill("verify-before", [["", "none"], ...logs.filter(([key]) => key !== after)], before);
  const chosen = loop.settings.find((each) => each.id === settings);
  show("verify-other", Boolean(chosen && designShown() && !isOnPage(chosen)));
}

// `use` is "after" or "before". A new log from after the change is held against the settings that were kept last.
export function verifyWith(use, key) {
  const routine = loop.logs.find((log) => log.role === "routine" && log.key !== key)?.key;
  work.verifying = { before: routine, ...work.verifying, [use]: key };
  if (use === "after") work.verifying.settings = loop.settings.at(-1)?.id;
  if (work.verifying.before === work.verifying.after) work.verifying.before = null;
  showKept();
  showVerification();
  goToStep("verify");
}

async function request(chosen) {
  if (!chosen.settings && !designShown()) throw { cause: "There are no settings to verify yet.", remedy: "Tune the loop first, or open its design file." };
  const sources = { source: sourceOf(chosen.after), before: chosen.before ? sourceOf(chosen.before) : null };
  chosen.settings ||= await keepSettings(designShown().asked);
  await keep();
  return { ...sources, place: { loop: loop.id, settings: chosen.settings }, loop_name: loopName(), times: timeView().times };
}

function markSlips([, designed, seen]) {
  const isSlip = (term, column) => column > 0 && term !== designed[column] && !["-", "cannot tell"].includes(term) && !(Math.abs(term / designed[column] - 1) < SLIP);
  seen?.forEach((term, column) => byId("verify-table").rows[2].cells[column].classList.toggle("slip", isSlip(term, column)));
}

export function showVerification() {
  offerVerification();
  if (!work.verifying?.after) return;
  const chosen = work.verifying;
  byId("verify-result").classList.add("pending");
  byId("verify-result").inert = true;
  let asked;
  run("verify", {
    async send(ticket, signal) {
      asked = await request(chosen);
      return job("verify", () => asked)(ticket, signal);
    },
    done(reply) {
      shown = { asked, reply };
      loop.settings = reply.settings;
      showKept();
      show("verify-result");
      show("verify-error", false);
      byId("verify-result").classList.remove("pending");
      byId("verify-result").inert = false;
      byId("verify-verdict").dataset.grade = GRADES[reply.verdict] ?? "doubtful";
      byId("verify-verdict").replaceChildren(element("strong", {}, reply.headline), reply.advice);
      showTiles("verify-tiles", reply.tiles);
      fillTable("verify-table", reply.table, { heading: true });
      if (reply.verdict === "settings-differ") markSlips(reply.table);
      fillRemarks("verify-remarks", reply);
      drawAll("verify-plots", reply.plots, 360);
      show("use-refined", Boolean(reply.refined) && reply.verdict !== "settings-differ");
      byId("use-refined").classList.toggle("primary", reply.verdict === "process-differs");
    },
    failed(error) {
      const logs = loop.logs.filter(({ key }) => [chosen.after, chosen.before].includes(key));
      show("verify-result", false);
      showError("verify-error", { ...error, offers: logs.map(({ key, name }) => ({ label: `Look at ${name}`, log: key })) });
    },
  });
}

document.addEventListener("kept", offerVerification);
byId("verify-options").addEventListener("change", ({ target }) => {
  if (target.type === "file") return;
  const [settings, after, before] = ["settings", "after", "before"].map((name) => byId(`verify-${name}`).value || null);
  work.verifying = { settings, after, before: before === after ? null : before };
  showVerification();
});
byId("verification-report").addEventListener("click", () => {
  run("file", { send: job("verification-report", () => shown.asked), done: (reply) => save(reply.name, reply.text), failed: (error) => showError("verify-error", error) });
});
byId("use-refined").addEventListener("click", () => {
  const { refined } = shown.reply;
  showLog(work.verifying.after);
  // The verification fitted the log as one in auto, and the settings in use are those that this log shows.
  byId("test").value = "auto";
  Object.assign(work, { saved: refined, present: null });
  document.addEventListener("tuned", () => goToStep("tune"), { once: true });
});
