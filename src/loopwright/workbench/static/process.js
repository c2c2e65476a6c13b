// The trend and the model.
import { mark, showColumns } from "./columns.js";
import { diagnose, forgetDiagnosis } from "./diagnosis.js";
import { byId, clear, element, fillRemarks, fillTable, number, rounded, show, showError, text } from "./dom.js";
import { job, run, stop } from "./jobs.js";
import { describe, helpMark } from "./help.js";
import { keepIfBegun, loop } from "./keeping.js";
import { changeOfColumns } from "./loop.js";
import { askIfEnough, followModel } from "./planning.js";
import { draw, drawAll } from "./plots.js";
import { goToStep } from "./screens.js";
import { isCascade, offerColumns, second, showSecond } from "./second.js";
import { adoptUnit, duration, fromAxis, knowLog, logExtent, moment, momentOrNull, shownTime, timeView, toAxis, writeMoment } from "./times.js";
import { forgetTuning, holdTuning, startTuning } from "./tuning.js";
import { work } from "./work.js";

const READING = ["time", "time_unit", "date_order", "decimal", "sheet", "encoding"];
export const LOG_ENTRIES = [...READING.map((name) => `read-${name}`), "read-interval", "op-steps", "start", "end", "structure", "op-before", "test", "action", "fit", "equations-file"];
const ACTIONS = { reverse: "The PV rises with the OP, which needs reverse action.", direct: "The PV falls as the OP rises, which needs direct action." };
const PARAMETER_TERMS = { gain: "process-gain", lag: "lag", second_lag: "lag", delay: "delay" };
// The names of the PV and the OP that the choices on the page belong to, and the marks that gave them.
let inUse = null;

export const isFitted = () => !byId("model-result").hidden && !byId("model-result").classList.contains("pending");

// The whole log, before a stretch of it is fitted.
export function wholeLog() {
  const { name, upload } = work.loaded;
  const reading = Object.fromEntries(READING.map((each) => [each, text(`read-${each}`)]));
  return { kind: "log", name, reading: { upload, interval: number("read-interval"), ...reading }, op_steps: text("op-steps"), ...work.marked };
}

export function source() {
  if (work.loaded.kind !== "log") return { ...work.loaded, ...second() };
  const stretch = { ...wholeLog(), ...second(), start: moment("start"), end: moment("end"), test: text("test") };
  if (isCascade()) return stretch;
  return {
    ...stretch,
    structure: text("structure"),
    op_before: number("op-before"),
    action: text("action"),
    adjusted: Object.entries(work.adjusted),
    ...work.equations,
  };
}

function stretchShapes() {
  const [start, end] = ["start", "end"].map(momentOrNull);
  const [first, last] = logExtent();
  const shade = (from, to) => ({ type: "rect", yref: "paper", x0: toAxis(from), x1: toAxis(to), y0: 0, y1: 1, fillcolor: "rgba(120,130,145,0.3)", line: { width: 0 } });
  return [...(start > first ? [shade(first, start)] : []), ...(end !== null && end < last ? [shade(end, last)] : [])];
}

async function drawTrend(figure, view) {
  const holder = byId("trend-plot");
  const first = !holder.on;
  if (view) figure.layout.xaxis.range = view;
  await draw(holder, figure, { dragmode: "select", selectdirection: "h", selections: [], shapes: stretchShapes() });
  if (!first) return;
  holder.on("plotly_selected", (event) => {
    if (!event?.range?.x) return;
    const [start, end] = event.range.x.map(fromAxis);
    const digits = Math.min(Math.max(0, 2 - Math.floor(Math.log10(end - start))), 9);
    writeMoment("start", Number(start.toFixed(digits)));
    writeMoment("end", Number(end.toFixed(digits)));
    restretch();
  });
  // A long log is thinned for the part in view, so a zoom shows more of it.
  holder.on("plotly_relayout", (event) => {
    const zoomed = "xaxis.range[0]" in event ? [event["xaxis.range[0]"], event["xaxis.range[1]"]] : null;
    if (!zoomed && !event["xaxis.autorange"]) return;
    run("trend", {
      send: job("trend", () => ({ source: wholeLog(), view: zoomed?.map(fromAxis), ...timeView() })),
      done: (reply) => drawTrend(reply.figure, zoomed),
      failed: (error) => showError("trend-error", error),
    });
  });
}

export function restretch() {
  forgetDiagnosis();
  Plotly.relayout(byId("trend-plot"), { shapes: stretchShapes(), selections: [] });
  refit();
}

// An adjustment belongs to one fit.
function refit() {
  work.adjusted = {};
  fitModel();
}

// The move that equations bring with them is not that of another model.
export function fitEquations(equations) {
  if (Boolean(equations) !== Boolean(work.equations)) clear("move-from", "move-to", "method");
  work.equations = equations;
  refit();
}

export function rereadLog() {
  work.adjusted = {};
  readTrend(true);
}

const hasStretch = () => Boolean(text("start") || text("end"));

function doubtsAboutTag(tag) {
  const own = loop.tag ?? work.pv;
  const isOther = tag && own && /[A-Z]{2}[-_ ]?\d\d/.test(own) && !own.includes(tag);
  return isOther ? [`This log is of ${tag}, and the loop's PV is ${own}. Check that it is the right file.`] : [];
}

export function readTrend(sameLog = false) {
  stop("model");
  forgetDiagnosis();
  holdTuning();
  byId("model-result").classList.add("pending");
  if (!sameLog) inUse = null;
  run("trend", {
    send: job("trend", () => ({ source: wholeLog(), ...timeView() })),
    done(reply) {
      const signals = JSON.stringify([reply.chosen.pv, reply.chosen.op]);
      if (!reply.problem && inUse && inUse.signals !== signals) return changeOfColumns(inUse.marked);
      for (const id of ["trend-result", "diagnosing"]) show(id);
      byId("log-about").textContent = reply.about ?? "";
      if (!sameLog && reply.clock?.dated && work.loaded.routine && !byId("clock").checked && !hasStretch()) {
        // Weeks of data are read by the calendar.
        byId("clock").checked = true;
        adoptUnit();
        return readTrend();
      }
      knowLog(reply);
      showColumns(reply);
      offerColumns(reply.columns);
      drawTrend(reply.figure);
      fillRemarks("trend-remarks", { ...reply, warnings: [...doubtsAboutTag(reply.tag), ...reply.warnings] });
      showError("trend-error", reply.problem);
      if (reply.problem) {
        show("model", false);
        return forgetTuning();
      }
      inUse = { signals, marked: { ...work.marked } };
      work.pv ??= reply.chosen.pv;
      byId("loop-name").value ||= reply.loop_name;
      byId("plan-loop").value ||= reply.loop;
      if (work.loaded.routine) diagnose(source, { scroll: false });
      fitModel();
      if (sameLog) keepIfBegun();
    },
    failed(error) {
      showError("trend-error", error);
      show("diagnosing", false);
      byId("reading").open = true;
    },
  });
}

// A parameter without a unit of its own is a time.
function showParameters(parameters) {
  const row = ({ name, label, value, interval, unit }) => {
    const shown = (amount, digits) => (amount === null ? "no limit" : rounded(unit === null ? shownTime(amount) : amount, digits));
    const id = `parameter-${name}`;
    const box = element("input", { id, inputMode: "decimal", value: shown(work.adjusted[name] ?? value, 4) });
    describe(box, PARAMETER_TERMS[name]);
    box.addEventListener("change", () => adjust(name, () => (unit === null ? duration(id) : number(id))));
    const likely = `fitted ${shown(value, 3)}; 95 % from ${interval.map((end) => shown(end, 3)).join(" to ")}`;
    const cells = [element("td", {}, box, ` ${unit ?? timeView().times}`), element("td", { className: "quiet" }, likely)];
    return element("tr", {}, element("th", { scope: "row" }, element("label", { htmlFor: id }, label), helpMark(PARAMETER_TERMS[name])), ...cells);
  };
  show("adjusting", parameters.length > 0);
  show("unadjust", Object.keys(work.adjusted).length > 0);
  // The boxes are left alone while the user is still going through them.
  if (Object.keys(work.adjusted).length && byId("parameters").contains(document.activeElement)) return;
  byId("parameters").replaceChildren(...parameters.map(row));
}

function adjust(name, read) {
  try {
    const value = read();
    if (value === null) delete work.adjusted[name];
    else work.adjusted[name] = value;
  } catch (error) {
    stop("model");
    holdTuning();
    return showError("model-error", error);
  }
  fitModel();
}

export function fitModel() {
  const log = work.loaded.kind === "log";
  holdTuning();
  byId("model-result").classList.add("pending");
  const waits = Boolean(work.loaded.routine) && !hasStretch();
  show("unfitted", waits);
  show("second", !waits);
  if (waits) {
    stop("model");
    forgetTuning();
    for (const id of ["fit-options", "model-result", "model-error", "equations"]) show(id, false);
    return show("model");
  }
  showSecond();
  show("equations", log && !isCascade());
  show("equations-in-use", Boolean(work.equations));
  byId("equations-name").textContent = work.equations?.equations_name ?? "";
  byId("structure").disabled = Boolean(work.equations);
  if (work.equations) byId("equations").open = true;
  let asked;
  run("model", {
    send: job("model", () => ({ source: (asked = source()), ...timeView() })),
    done(reply) {
      if (!text("times")) adoptUnit(reply.time_unit);
      for (const id of ["model", "model-result"]) show(id);
      for (const id of ["fit-options", "fit-plot"]) show(id, log);
      showError("model-error", null);
      byId("model-result").classList.remove("pending");
      const kind = reply.description ? `${reply.description[0].toUpperCase()}${reply.description.slice(1)}. ` : "";
      byId("model-verdict").textContent = isCascade() ? "The process is in two parts, for a cascade." : kind + ACTIONS[reply.action];
      showParameters(reply.parameters ?? []);
      byId("model-details").open = !reply.parameters?.length;
      fillTable("model-rows", reply.rows);
      fillRemarks("model-remarks", reply);
      if (log) draw(byId("fit-plot"), reply.figure, { height: 400 });
      drawAll("model-plots", reply.plots ?? []);
      startTuning(asked, reply);
      followModel(asked);
      askIfEnough();
    },
    failed(error) {
      if (log) for (const id of ["model", "fit-options"]) show(id);
      showError(log ? "model-error" : "load-error", error);
      askIfEnough();
      if (work.loaded.kind === "model") byId("model-text").dispatchEvent(new CustomEvent("refused", { detail: error.line }));
    },
  });
}

byId("reading").addEventListener("change", rereadLog);
byId("fit-options").addEventListener("change", refit);
byId("no-equations").addEventListener("click", () => fitEquations(null));
byId("diagnose").addEventListener("click", () => diagnose(source));
byId("second").addEventListener("change", ({ target }) => {
  if (target.id === "second-kind") clear("second-column", "second-text", "inner-low", "inner-high", "upset");
  work.secondColumn = text("second-column");
  refit();
});
byId("fit-whole").addEventListener("click", () => {
  work.loaded.routine = false;
  refit();
  goToStep("model");
});
byId("unadjust").addEventListener("click", refit);
for (const id of ["start", "end"]) byId(id).addEventListener("change", restretch);
byId("whole").addEventListener("click", () => {
  clear("start", "end");
  restretch();
});
byId("columns").addEventListener("change", ({ target }) => {
  mark(target.name, target.value);
  rereadLog();
});
byId("no-sp").addEventListener("click", () => {
  mark("sp", "none");
  rereadLog();
});
