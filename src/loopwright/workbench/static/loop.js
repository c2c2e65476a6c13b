// Beginning, opening and leaving a loop, and moving between its logs. Nothing that was chosen for one reaches the next.
import { forgetColumns } from "./columns.js";
import { forgetDiagnosis } from "./diagnosis.js";
import { byId, clear, show, showError, text } from "./dom.js";
import { call, job, run, stop } from "./jobs.js";
import { adopt, keep, loop, showKept, takeAsKept } from "./keeping.js";
import { chooseWay } from "./loading.js";
import { forgetPlan, showPlan } from "./planning.js";
import { fitModel, LOG_ENTRIES, readTrend, wholeLog } from "./process.js";
import { ask } from "./questions.js";
import { setAddress, showScreen } from "./screens.js";
import { SECOND_ENTRIES } from "./second.js";
import { showHistory, showNextStep } from "./site.js";
import { adoptUnit, momentOrNull, writeMoment } from "./times.js";
import { forgetSettings, forgetTuning, setOwnAside } from "./tuning.js";
import { forgetVerification, showVerification } from "./verifying.js";
import { restore, work } from "./work.js";

// What belongs to one log, and not to its loop.
const OF_A_LOG = { loaded: null, marked: {}, adjusted: {}, equations: null, secondColumn: null };
const KINDS = { F: "flow", P: "pressure", L: "level", T: "temperature", A: "composition" };
const keyOf = (loaded) => loaded.upload ?? "model";

// Nothing that was worked out for the last log or model may stay on the page beside a new one.
function forgetResults() {
  stop("trend", "model", "enough");
  forgetTuning();
  forgetColumns();
  forgetDiagnosis();
  for (const id of ["load-error", "trend", "trend-result", "trend-error", "model", "model-result", "model-error", "enough", "diagnosing"]) show(id, false);
}

// The promise says when the loop's last change has been written. `forms` keeps what was typed as a model.
export function closeLoop({ forms = false } = {}) {
  const written = loop.writing.catch(() => {});
  forgetResults();
  forgetSettings();
  forgetPlan();
  forgetVerification();
  restore({}, { forms });
  adoptUnit();
  adopt();
  for (const each of byId("steps").querySelectorAll("details")) each.open = false;
  return written;
}

export function startLoop(kept = {}, options = {}) {
  stop("load");
  closeLoop(options);
  adopt(kept);
  showScreen("loop", loop.site);
  setAddress({ loop: loop.id ?? "new" }, { replace: Boolean(options.replace) });
  showHistory(loop.history);
  showNextStep(loop);
}

document.addEventListener("kept", () => showNextStep(loop));

export function showLoaded() {
  const { kind, name } = work.loaded;
  forgetResults();
  show("load", ["tf", "model"].includes(kind));
  show("save-project", kind !== "none");
  show("trend", kind === "log");
  byId("log-name").textContent = name ?? "";
  showKept();
  showPlan();
  if (kind === "log") readTrend();
  else if (kind !== "none") fitModel();
}

export function startBlank() {
  startLoop();
  work.loaded = { kind: "none" };
  showLoaded();
}

// Go on with a page's state, from the disk, a project or a reload.
export function resume(state) {
  restore(state);
  if (text("times")) adoptUnit();
  const { kind, name, upload } = work.loaded;
  if (upload && !loop.logs.some(({ key }) => key === upload)) loop.logs.push({ key: upload, name, role: "log" });
  chooseWay(["tf", "model"].includes(kind) ? kind : "file");
  showLoaded();
  showVerification();
}

// `place` names a loop that is kept, or one of a site.
export function openLoop(place, { replace = false, failed = (error) => showError("load-error", error) } = {}) {
  run("load", {
    send: job("loop", () => ({ place })),
    done({ work: state, problem, ...kept }) {
      startLoop(kept, { replace });
      if (state?.loaded) resume(state);
      else if (loop.logs.length) showLog(loop.logs.at(-1).key);
      else resume({ loaded: { kind: "none" }, entries: { "plan-loop": KINDS[/([A-Z])[A-Z]{1,3}[-_ ]?\d/.exec(kept.name)?.[1]] } });
      byId("loop-name").value ||= kept.name;
      takeAsKept();
      showError("load-error", problem);
    },
    failed,
  });
}

// The choices with which a log is first shown. A site may know how its export is read.
function firstChoices({ key, name, role, options = {} }) {
  const { pv, op, sp, op_steps: steps, ...reading } = options;
  const marked = Object.fromEntries(Object.entries({ pv, op, sp }).filter(([, column]) => column));
  return {
    loaded: { kind: "log", name, upload: key, routine: role === "routine" },
    marked,
    entries: { "op-steps": steps, ...Object.fromEntries(Object.entries(reading).map(([each, value]) => [`read-${each}`, value])) },
    source: { kind: "log", name, reading: { upload: key, ...reading }, op_steps: steps, ...marked },
  };
}

function choicesNow() {
  const entries = [...LOG_ENTRIES, ...SECOND_ENTRIES].filter((id) => byId(id).type !== "file" && !byId(id).closest("#stretch"));
  const choices = { ...Object.fromEntries(Object.keys(OF_A_LOG).map((name) => [name, work[name]])), entries: Object.fromEntries(entries.map((id) => [id, byId(id).value])) };
  try {
    return { ...choices, source: { ...wholeLog(), start: momentOrNull("start"), end: momentOrNull("end") } };
  } catch {
    return choices;
  }
}

const choicesOf = (key) => work.aside[key] ?? firstChoices(loop.logs.find((log) => log.key === key));

// A log of this loop as a request names it, with its own columns and stretch.
export const sourceOf = (key) => (key === work.loaded.upload ? choicesNow() : choicesOf(key)).source;

export function forgetChoices() {
  clear(...LOG_ENTRIES, ...SECOND_ENTRIES);
  Object.assign(work, structuredClone(OF_A_LOG));
}

// The controller, its spans and its present settings belong to the loop, and so they stay.
export function showLog(key) {
  if (work.loaded && work.loaded.kind !== "none") work.aside[keyOf(work.loaded)] = choicesNow();
  const { entries, source, ...chosen } = structuredClone(choicesOf(key));
  forgetChoices();
  setOwnAside();
  Object.assign(work, chosen);
  for (const [id, value] of Object.entries(entries)) byId(id).value = value ?? "";
  byId("clock").checked = false;
  adoptUnit();
  for (const id of ["start", "end"]) if (source?.[id] != null) writeMoment(id, source[id]);
  if (key === "model") chooseWay(work.loaded.kind);
  showLoaded();
}

// `pvs` are those of the loops in the file. If this loop is among several, it is the one that is meant.
export function addLog(key, name, role, pvs = []) {
  if (loop.logs.some((log) => log.key === key)) return;
  const pv = pvs.length > 1 ? pvs.find((each) => [loop.tag, work.pv].includes(each)) : undefined;
  loop.logs.push({ key, name, role, options: { pv } });
  work.aside[key] = choicesOf(key);
}

// Other columns are another loop, unless the user says that they are this one's. `marks` are those that were in use.
export async function changeOfColumns(marks) {
  const { loaded, marked } = work;
  const reading = Object.fromEntries(LOG_ENTRIES.filter((id) => byId(id).closest("#reading")).map((id) => [id, byId(id).value]));
  const answers = { another: "It is another loop", same: `It is still ${text("loop-name") ?? "this loop"}` };
  const isSettled = loop.tag || loop.logs.length > 1;
  const answer = isSettled ? await ask("You have marked another PV or OP", "Another loop begins afresh, and this one is kept as it is.", answers) : "another";
  if (answer !== "same") work.marked = marks;
  if (answer === "another") {
    // A loop on which nothing has been done yet gives up its place.
    const isUsed = isSettled || text("vendor") || text("note") || work.plan || loop.settings.length;
    await loop.writing.catch(() => {});
    const { id, revision, folder } = loop;
    startLoop(isUsed ? {} : { id, revision, folder }, { replace: !isUsed });
    return resume({ loaded, marked, entries: reading });
  }
  if (answer === "same") {
    forgetChoices();
    Object.assign(work, { loaded, marked });
    for (const [id, value] of Object.entries(reading)) byId(id).value = value;
  }
  readTrend();
}

document.addEventListener("show-log", ({ detail: key }) => {
  showLog(key);
  keep();
});
document.addEventListener("reopen", ({ detail: id }) => openLoop({ loop: id }));
byId("remove-loop").addEventListener("click", async () => {
  const words = "Its logs, settings and entries are moved to the folder “removed”. A site's history of it stays.";
  if (!(await ask(`Remove the work on ${text("loop-name") ?? "this loop"}?`, words, { remove: "Remove it" }))) return;
  await loop.writing.catch(() => {});
  call("remove-loop", { place: { loop: loop.id } }).then(() => byId(loop.site ? "go-site" : "go-home").click(), (error) => showError("keep-error", error));
});
