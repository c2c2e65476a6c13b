// Steps 1 to 3: the source, its trend and its model.
import { addOptions, byId, draw, element, fillRemarks, fillTable, number, show, showError, text } from "./dom.js";
import { job, request, run, stop } from "./jobs.js";
import { forgetLoop, forgetTuning, restoreDesign, startTuning } from "./tuning.js";

const ROLES = ["pv", "op", "sp"];
const READING = ["time", "time_unit", "date_order", "decimal", "sheet"];
let loaded = null;
let modelName = "model.toml";
let corrected = false;

function source() {
  if (loaded.kind !== "log") return loaded;
  const reading = Object.fromEntries(READING.map((name) => [name, text(`read-${name}`)]));
  return {
    kind: "log",
    name: loaded.name,
    reading: { upload: loaded.upload, interval: number("read-interval"), ...reading },
    ...Object.fromEntries(ROLES.map((role) => [role, corrected ? text(role) : null])),
    start: number("start"),
    end: number("end"),
    structure: text("structure"),
    op_before: number("op-before"),
    test: text("test"),
    action: text("action"),
  };
}

export function chooseWay(way) {
  document.querySelector(`[name=way][value=${way}]`).checked = true;
  for (const panel of document.querySelectorAll("[data-way]")) panel.hidden = panel.dataset.way !== way;
}

// Nothing that was worked out for the last source may stay on the page beside a new one.
function begin(next) {
  stop("load", "trend", "model");
  forgetTuning(true);
  for (const id of ["load-error", "trend", "model"]) show(id, false);
  show("reading", next?.kind === "log");
  loaded = next;
}

export function loadLog(name, content) {
  begin(null);
  forgetLoop();
  for (const id of [...READING.map((each) => `read-${each}`), "read-interval", "start", "end", "structure", "op-before", "test", "action"]) {
    byId(id).value = "";
  }
  run("load", {
    send: (_, signal) => request(`/api/uploads?name=${encodeURIComponent(name)}`, { method: "POST", body: content, signal }),
    done({ upload }) {
      begin({ kind: "log", name, upload });
      corrected = false;
      readTrend();
    },
    failed: (error) => showError("load-error", error),
  });
}

export function loadModel(name, content, saved) {
  if (name !== modelName || loaded?.kind !== "model") forgetLoop();
  modelName = name;
  byId("model-text").value = content;
  chooseWay("model");
  numberLines();
  begin({ kind: "model", name, text: content });
  fitModel(saved);
}

function loadTransferFunction(saved) {
  if (saved || loaded?.kind !== "tf") forgetLoop();
  begin({ kind: "tf", text: byId("tf").value, time_unit: text("tf-unit"), reopened: Boolean(saved?.fitted) });
  fitModel(saved);
}

export async function loadFile(file) {
  const name = file.name.toLowerCase();
  if (!name.endsWith(".toml") && !name.endsWith(".json")) return loadLog(file.name, file);
  if (file.size > 5e6) {
    if (name.endsWith(".json")) return loadLog(file.name, file);
    return showError("load-error", { cause: "That file is too large for a model." });
  }
  const bytes = new Uint8Array(await file.arrayBuffer());
  const content = new TextDecoder(bytes[0] === 0xff ? "utf-16le" : "utf-8").decode(bytes);
  if (name.endsWith(".toml")) return loadModel(file.name, content.replaceAll("\r\n", "\n"));
  const savedHere = /"format"\s*:\s*\d/.test(content) && /"(designs|model)"\s*:/.test(content);
  return savedHere ? reopen(content) : loadLog(file.name, file);
}

function reopen(content) {
  run("load", {
    send: job("reopened", () => ({ tuning: { saved: content } })),
    done(design) {
      const saved = { ...design, content };
      if (design.nonlinear && loaded?.kind === "model") return loadModel(loaded.name, loaded.text, saved);
      chooseWay("tf");
      byId("tf").value = design.text;
      byId("tf-unit").value = design.time_unit;
      loadTransferFunction(saved);
      if (design.nonlinear) {
        const remedy = "Its linearisation is shown. For the real equations, load the model file and then this design.";
        showError("load-error", { cause: "This design is for a nonlinear model.", remedy });
      }
    },
    failed: (error) => showError("load-error", error),
  });
}

function numberLines(marked) {
  const lines = byId("model-text").value.split("\n");
  byId("gutter").replaceChildren(...lines.map((_, index) => element(index + 1 === marked ? "mark" : "span", {}, `${index + 1}\n`)), "\n\n");
  if (marked) {
    const start = lines.slice(0, marked - 1).join("\n").length + (marked > 1);
    byId("model-text").focus();
    byId("model-text").setSelectionRange(start, start + (lines[marked - 1] ?? "").length);
    byId("model-text").scrollTop = (marked - 6) * 18;
  }
  byId("gutter").scrollTop = byId("model-text").scrollTop;
}

function stretchShapes() {
  const [start, end] = ["start", "end"].map((id) => (text(id) === null ? null : Number(text(id))));
  const xs = byId("trend-plot").data?.[0]?.x ?? [0];
  const shade = (x0, x1) => ({ type: "rect", yref: "paper", x0, x1, y0: 0, y1: 1, fillcolor: "rgba(0,0,0,0.18)", line: { width: 0 } });
  return [...(start > xs[0] ? [shade(xs[0], start)] : []), ...(end !== null && end < xs.at(-1) ? [shade(end, xs.at(-1))] : [])];
}

async function drawTrend(figure, view) {
  const holder = byId("trend-plot");
  const first = !holder.on;
  if (view) figure.layout.xaxis.range = view;
  await draw(holder, figure, { dragmode: "select", selectdirection: "h", selections: [] });
  await Plotly.relayout(holder, { shapes: stretchShapes() });
  if (!first) return;
  holder.on("plotly_selected", (event) => {
    if (!event?.range?.x) return;
    const digits = Math.max(0, 3 - Math.floor(Math.log10(event.range.x[1] - event.range.x[0])));
    [byId("start").value, byId("end").value] = event.range.x.map((time) => Number(time.toFixed(Math.min(digits, 9))));
    restretch();
  });
  // A long log is thinned for the part in view, so a zoom shows more of it.
  holder.on("plotly_relayout", (event) => {
    const zoomed = "xaxis.range[0]" in event ? [event["xaxis.range[0]"], event["xaxis.range[1]"]] : null;
    if (!zoomed && !event["xaxis.autorange"]) return;
    run("trend", {
      send: job("trend", () => ({ source: source(), view: zoomed })),
      done: (reply) => drawTrend(reply.figure, zoomed),
      failed: (error) => showError("trend-error", error),
    });
  });
}

function restretch() {
  Plotly.relayout(byId("trend-plot"), { shapes: stretchShapes(), selections: [] });
  fitModel();
}

function readTrend() {
  stop("model");
  forgetTuning();
  show("model", false);
  run("trend", {
    send: job("trend", () => ({ source: source() })),
    done(reply) {
      show("load-error", false);
      show("trend");
      byId("log-name").textContent = loaded.name;
      byId("log-about").textContent = reply.about ?? "";
      for (const role of ROLES) {
        const kept = corrected ? text(role) : null;
        const found = reply.columns.find((column) => column.name === reply.chosen[role])?.number;
        byId(role).replaceChildren(role === "sp" ? new Option("none", "none") : new Option("Choose…", ""));
        addOptions(role, reply.columns.map((column) => [column.number, column.name]));
        byId(role).value = kept ?? found ?? byId(role).options[0].value;
      }
      drawTrend(reply.figure);
      fillRemarks("trend-remarks", reply);
      showError("trend-error", reply.problem);
      if (!reply.problem) fitModel();
    },
    failed(error) {
      show("trend", false);
      showError("load-error", error);
      byId("reading").open = true;
    },
  });
}

function fitModel(saved) {
  const log = loaded.kind === "log";
  forgetTuning();
  byId("model-result").classList.add("pending");
  let asked;
  run("model", {
    send: job("model", () => ({ source: (asked = source()) })),
    done(reply) {
      for (const id of ["model", "model-result"]) show(id);
      for (const id of ["fit-options", "fit-plot"]) show(id, log);
      showError("model-error", null);
      byId("model-result").classList.remove("pending");
      fillTable("model-rows", reply.rows);
      fillRemarks("model-remarks", reply);
      if (log) draw(byId("fit-plot"), reply.figure, { height: 400 });
      if (saved) restoreDesign(saved);
      startTuning(asked, reply);
    },
    failed(error) {
      show("model", log);
      show("fit-options");
      show("model-result", false);
      showError(log ? "model-error" : "load-error", error);
      if (loaded.kind === "model") numberLines(error.line);
    },
  });
}

function onSubmit(id, action) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}

onSubmit("paste-form", () => loadLog("pasted.txt", byId("cells").value));
onSubmit("tf-form", () => loadTransferFunction());
onSubmit("model-form", () => loadModel(modelName, byId("model-text").value));
byId("model-text").addEventListener("input", () => numberLines());
byId("model-text").addEventListener("scroll", () => (byId("gutter").scrollTop = byId("model-text").scrollTop));
byId("reading").addEventListener("change", readTrend);
byId("fit-options").addEventListener("change", () => fitModel());
for (const id of ["start", "end"]) byId(id).addEventListener("change", restretch);
byId("whole").addEventListener("click", () => {
  byId("start").value = byId("end").value = "";
  restretch();
});
for (const role of ROLES) {
  byId(role).addEventListener("change", () => {
    corrected = true;
    readTrend();
  });
}
