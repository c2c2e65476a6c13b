// The design, and getting it out.
import { showBenefit, showTradeOff } from "./benefit.js";
import { CONTROLLER_ENTRIES, explain, faceplate, installation, suggest, vendor, wanted } from "./controller.js";
import { byId, clear, element, fillRemarks, fillTable, number, offerButtons, range, refuse, rounded, save, show, showError, text } from "./dom.js";
import { buildFaceplate, enableBoxes, fillBoxes, settingsIn, typedIn } from "./faceplate.js";
import { helpMark } from "./help.js";
import { job, run, stop } from "./jobs.js";
import { keepIfBegun, keepSettings, loop, loopName } from "./keeping.js";
import { draw, drawAll } from "./plots.js";
import { ask } from "./questions.js";
import { isCascade, second } from "./second.js";
import { duration, timeView } from "./times.js";
import { offerVerification } from "./verifying.js";
import { work } from "./work.js";

const PLOTS = ["step-plot", "load-plot"];
const LIMITS = { load: "load-size", op_start: "op-start", op_jitter: "op-jitter", noise: "noise", swing: "swing" };
const LAMBDA_METHOD = "imc";
const HEADING_TERMS = { Ms: "ms", "Gain margin": "gain-margin", "Phase margin": "phase-margin", Overshoot: "overshoot", Settling: "settling", "Load IAE": "iae", "Delay margin": "delay-margin" };
let choices = null;
// The source and its model, once they are ready to be tuned.
let ready = null;
// The controller and the action that the boxes were made for.
let built = null;
// The request and the reply that are on the page.
let shown = null;
// The column of boxes in which a number is being typed, which no reply may wipe.
let typingIn = null;

// A test in manual shows no settings, and a long history may show ones that have since been changed.
function presentInHistory() {
  const isHistory = loop.logs.find(({ key }) => key === work.loaded.upload)?.role === "routine";
  return (isHistory || !ready.model.shows_present ? loop.history?.present : null) ?? null;
}

function tuning() {
  const ofTheLoop = {
    ...installation(),
    ...Object.fromEntries(Object.entries(LIMITS).map(([keyword, id]) => [keyword, number(id)])),
    upset: Object.keys(second()).length ? number("upset") : null,
    ms: Number(byId("ms").value),
    type: text("type"),
    keep_structure: byId("keep-structure").checked,
    move: range("move-from", "move-to"),
  };
  if (isCascade()) return { ...ofTheLoop, method: null, inner_range: range("inner-low", "inner-high") };
  const edited = work.edited && settingsIn("new");
  if (work.edited && !edited) refuse("new-0", "The new settings have no gain.", "Type one, or go back to the tuned settings.");
  const present = work.present && settingsIn("present");
  if (work.present && !present) refuse("present-0", "The present settings have no gain.", "Type one, or empty the other boxes.");
  return {
    ...ofTheLoop,
    method: text("method"),
    goal: text("goal"),
    tau_cl: duration("lambda", ready.model.time_unit),
    present: present ?? presentInHistory(),
    present_vendor: present && vendor(),
    edited,
    edited_vendor: edited && vendor(),
    saved: work.saved,
  };
}

// What is on the page stays in view, but it is out of date, so it cannot be copied or downloaded.
export function holdTuning() {
  stop("design", "overlays", "region", "file", "trade-off");
  ready = shown = null;
  setPending(true);
}

export function forgetTuning() {
  holdTuning();
  for (const id of ["controller", "tune", "install", "tune-result", "install-result"]) show(id, false);
}

export function forgetSettings() {
  Object.assign(work, { present: null, edited: null, saved: null, ownAside: null });
  byId("trade-off").replaceChildren();
  built = null;
  for (const id of ["tune-result", "install-result"]) show(id, false);
  byId("faceplate").replaceChildren();
}

// The tuned settings take the place of the user's own, which one press brings back.
export function setOwnAside() {
  if (work.edited || work.saved) work.ownAside = { edited: work.edited, saved: work.saved };
  work.edited = work.saved = null;
}

// The request and the reply of the design on the page, if that is sound and up to date.
export const designShown = () => (shown?.reply.sound ? shown : null);

export function restoreDesign(design) {
  work.saved = design.content;
  const [pv, op, move] = [design.pv_range, design.op_range, design.move].map((ends) => ends ?? ["", ""]);
  const values = { vendor: design.vendor ?? "none", scan: design.scan, "pv-low": pv[0], "pv-high": pv[1], "op-low": op[0], "op-high": op[1] };
  if (design.real_move) Object.assign(values, { "move-from": move[0], "move-to": move[1], "op-start": design.op_start });
  for (const [id, value] of Object.entries(values)) byId(id).value = value ?? "";
}

export function startTuning(source, model) {
  ready = { source, model };
  const nonlinear = Boolean(model.move);
  if (nonlinear && !text("move-from")) [byId("move-from").value, byId("move-to").value] = model.move.map((end) => rounded(end, 7));
  show("region", nonlinear && !isCascade());
  for (const each of document.querySelectorAll("[data-nonlinear=true]")) each.hidden = !(nonlinear || model.curved);
  suggest(model);
  show("controller");
  retune();
}

function prepareBoxes() {
  const wantedBoxes = `${text("vendor")} ${ready.model.action}`;
  if (built !== wantedBoxes) {
    buildFaceplate(faceplate().boxes, ready.model.action);
    fillBoxes("present", work.present);
    fillBoxes("new", work.edited);
  }
  built = wantedBoxes;
  byId("tune-for").textContent = vendor() ? `for ${byId("vendor").selectedOptions[0].text}` : "in the standard form, with the gain in OP units per PV unit";
  byId("ms").disabled = choices.rules.includes(text("method")) && !isCascade();
  show("ms-unused", byId("ms").disabled);
  show("by-hand", Boolean(work.edited || work.saved) && !isCascade());
  show("own-aside", Boolean(work.ownAside) && !work.edited && !work.saved && !isCascade());
}

function retune(follow = false) {
  if (!ready) return;
  stop("overlays", "region", "trade-off");
  for (const id of ["region-result", "region-error"]) show(id, false);
  setPending(true);
  explain(ready.model);
  show("wanted", Boolean(wanted()));
  byId("wanted").textContent = wanted();
  if (wanted()) {
    stop("design");
    for (const id of ["controller-error", "tune-error", "install-error"]) show(id, false);
    if (!built || !faceplate()) for (const id of ["tune", "install"]) show(id, false);
    return;
  }
  prepareBoxes();
  for (const id of ["tune", "install"]) show(id);
  let asked;
  run("design", {
    follow,
    send: job("design", () => (asked = { source: ready.source, tuning: tuning(), loop_name: loopName(), ...timeView() })),
    done(reply, superseded) {
      shown = { asked, reply };
      setPending(superseded);
      showDesign(reply);
      if (superseded) return;
      overlay();
      const bySlider = !byId("ms").disabled && !asked.tuning.edited && !asked.tuning.saved;
      showTradeOff(asked, reply, { bySlider, isSlow: Boolean(ready.model.move) || isCascade() });
      offerVerification();
      keepIfBegun();
      document.dispatchEvent(new Event("tuned"));
    },
    failed(error) {
      shown = null;
      const aboutController = error.offers?.some(({ id, control }) => CONTROLLER_ENTRIES.includes(id) || control?.endsWith("_range"));
      showError("controller-error", aboutController ? error : null);
      for (const id of ["tune-error", "install-error"]) showError(id, error);
    },
  });
}

function setPending(pending) {
  for (const id of ["tune-result", "install-result"]) byId(id).classList.toggle("pending", pending);
  byId("faceplate").classList.toggle("stale", pending && !work.edited);
  byId("install-result").inert = pending;
}

function showBoxes({ boxes }) {
  if (!work.edited && typingIn !== "new") fillBoxes("new", boxes.new);
  enableBoxes("new", Boolean(work.edited || boxes.new));
  if (!work.present && typingIn !== "present" && (boxes.present || typedIn("present"))) fillBoxes("present", boxes.present);
  const estimated = boxes.present && !work.present;
  let origin = "Type the present settings from the faceplate to compare them. Edit the new ones to try your own.";
  if (estimated) origin = `The present settings were estimated from ${presentInHistory() ? "the site's history" : "the log"}. Check them against the faceplate.`;
  if (!boxes.new && (!work.edited || isCascade())) origin = "The new controller is more than one PID, so its settings are under Install.";
  byId("present-origin").textContent = origin;
}

function showFigures(reply, others = { traces: [[], []], rows: [], gains: [] }) {
  PLOTS.forEach((id, index) => {
    byId(`${id}-caption`).textContent = reply.captions[index];
    draw(byId(id), { ...reply.figures[index], data: [...reply.figures[index].data, ...others.traces[index]] });
  });
  const gains = [...reply.gains, ...others.gains].map((row) => (isCascade() ? [] : row));
  const rows = [...reply.table, ...others.rows].map(([name, ...figures], index) => [name, ...gains[index], ...figures]);
  fillTable("figures", rows, { heading: true });
  for (const cell of byId("figures").rows[0].cells) cell.append(helpMark(HEADING_TERMS[cell.textContent.split(" (")[0]]));
}

function showTrust(trust) {
  show("trust", Boolean(trust));
  if (!trust) return;
  byId("trust").dataset.grade = trust.grade;
  byId("trust").replaceChildren(element("strong", {}, trust.line), helpMark("trust"), ...trust.advice.map((line) => element("p", {}, line)));
}

function showDesign(reply) {
  show("tune-result");
  for (const id of ["tune-error", "controller-error"]) show(id, false);
  show("install-result", reply.sound);
  showError("install-error", reply.sound ? null : { cause: "These settings are not safe, so there is nothing to install." });
  showTrust(reply.trust);
  byId("verdict").textContent = reply.headline;
  byId("verdict").classList.toggle("danger", !reply.sound);
  showBoxes(reply);
  showFigures(reply);
  showBenefit(reply);
  fillRemarks("tune-warnings", { warnings: reply.warnings });
  if (reply.changes?.length && !byId("keep-structure").checked && !work.edited && !work.saved) {
    byId("tune-warnings").firstChild?.append(...offerButtons([{ label: "Keep my block's structure", values: { keep_structure: true } }]));
  }
  fillRemarks("tune-remarks", { ...reply, warnings: [] });
  drawAll("tune-plots", reply.plots);
  fillTable("settings", reply.settings);
  for (const row of byId("settings").rows) row.classList.toggle("changed", Boolean(reply.changes?.includes(row.cells[0].textContent)));
  byId("schedule-title").textContent = reply.schedule?.title ?? "";
  fillTable("schedule", reply.schedule?.cells ?? [], { heading: true });
  const warnings = [...reply.model_warnings, ...reply.warnings, ...(reply.block_warnings ?? [])];
  fillRemarks("install-remarks", { warnings, assumptions: reply.block_notes });
  fillRemarks("download-remarks", {});
  byId("command").textContent = reply.command;
}

function overlay() {
  const overlays = [...document.querySelectorAll("#overlays label:not([hidden]) :checked")].map((box) => box.value);
  if (!shown || !overlays.length || isCascade()) return;
  const { asked, reply } = shown;
  run("overlays", {
    send: job("overlays", () => ({ ...asked, overlays, view: reply.figures.map((figure) => figure.layout.xaxis.range[1]) })),
    done: (others) => showFigures(reply, others),
    failed: (error) => showError("tune-error", error),
  });
}

function prove() {
  if (!shown) return;
  run("region", {
    send: job("region", () => shown.asked),
    done(reply) {
      show("region-result");
      show("region-error", false);
      byId("region-verdict").textContent = reply.headline;
      fillTable("region-rows", reply.rows);
      fillRemarks("region-remarks", reply);
      drawAll("region-plots", reply.plots);
    },
    failed: (error) => showError("region-error", error),
  });
}

// Settings that leave the page are kept with the loop, so that a later log can be held against them.
const keepShown = () => keepSettings(shown.asked).catch((error) => showError("keep-error", error));

function download(file) {
  if (file !== "model") keepShown();
  run("file", {
    send: job("file", () => ({ ...shown.asked, loop_name: loopName(), file })),
    done({ name, text: content, warnings }) {
      fillRemarks("download-remarks", { warnings });
      save(name, content);
    },
    failed: (error) => showError("install-error", error),
  });
}

function copyOnClick(id, content) {
  const label = byId(id).textContent;
  byId(id).addEventListener("click", async () => {
    const copied = await navigator.clipboard?.writeText(content()).then(() => true, () => false);
    byId(id).textContent = copied ? "Copied" : "Select the text and copy it";
    setTimeout(() => (byId(id).textContent = label), 2000);
  });
}

export function offerMethods(offered) {
  choices = offered;
  for (const [name, onlyNonlinear] of choices.methods) {
    const title = name === LAMBDA_METHOD ? `${name} (lambda)` : name;
    const option = new Option(title, name);
    const label = element("label", {}, element("input", { type: "checkbox", id: `overlay-${name}`, value: name }), ` ${title}`);
    option.dataset.nonlinear = label.dataset.nonlinear = onlyNonlinear;
    byId("method").append(option);
    byId("overlays").append(label);
  }
}

// The boxes hold times in the unit that is shown, so they are read again when that changes.
export function rereadBoxes() {
  if (!built) return;
  work.present &&= typedIn("present");
  work.edited &&= typedIn("new");
  // Settings that were set aside in the standard form have their times in the unit that was shown then.
  if (work.ownAside?.edited && !vendor()) work.ownAside = null;
}

function backToTuned(follow) {
  setOwnAside();
  retune(follow);
}

byId("ms").addEventListener("input", () => {
  byId("ms-value").value = byId("ms").value;
  backToTuned(true);
});
byId("aims").addEventListener("change", ({ target }) => {
  if (text("lambda") && !choices.take_lambda.includes(text("method"))) {
    if (target.id === "lambda") byId("method").value = LAMBDA_METHOD;
    else clear("lambda");
  }
  backToTuned(false);
});
byId("retune").addEventListener("click", () => backToTuned(false));
byId("own-again").addEventListener("click", () => {
  Object.assign(work, work.ownAside, { ownAside: null });
  fillBoxes("new", work.edited);
  retune();
});
byId("loop-name").addEventListener("change", () => retune());
byId("faceplate").addEventListener("input", ({ target }) => (typingIn = target.name));
byId("faceplate").addEventListener("focusout", () => (typingIn = null));
byId("faceplate").addEventListener("change", ({ target }) => {
  typingIn = null;
  if (target.name === "present") work.present = typedIn("present");
  else Object.assign(work, { edited: typedIn("new"), saved: null });
  retune();
});
// Numbers from one controller's faceplate mean something else in another. A design file is in no one's terms.
async function changeVendor() {
  const { saved, present, edited } = work;
  const [chosen, old] = [byId("vendor").value, built?.split(" ")[0]];
  if (old && (present || edited)) {
    byId("vendor").value = old;
    const words = "The settings that you typed would mean something else there, so their boxes are emptied.";
    if (!(await ask("Change the controller?", words, { change: "Change it" }))) return;
    byId("vendor").value = chosen;
  }
  forgetSettings();
  work.saved = saved;
  retune();
  keepIfBegun();
}

byId("controller").addEventListener("change", ({ target }) => (target.id === "vendor" ? changeVendor() : retune()));
for (const id of ["move", "limits"]) byId(id).addEventListener("change", () => retune());
byId("overlays").addEventListener("change", () => {
  stop("overlays");
  if (shown) showFigures(shown.reply);
  overlay();
});
byId("prove").addEventListener("click", prove);
for (const button of document.querySelectorAll("[data-file]")) button.addEventListener("click", () => download(button.dataset.file));
byId("copy-settings").addEventListener("click", keepShown);
byId("keep-settings").addEventListener("click", async ({ target }) => {
  const label = target.textContent;
  if (await keepShown()) target.textContent = "Kept";
  setTimeout(() => (target.textContent = label), 2000);
});
copyOnClick("copy-settings", () => [...shown.reply.settings, ...(shown.reply.schedule?.cells ?? [])].map((row) => row.join("\t")).join("\n"));
copyOnClick("copy-command", () => shown.reply.command);
