// A log, an export, a model, a design or a project comes in.
import { byId, clear, element, number, refuse, save, show, showError, text } from "./dom.js";
import { call, job, run, upload } from "./jobs.js";
import { keep, loop, loopName } from "./keeping.js";
import { addLog, resume, showLoaded, showLog, startLoop } from "./loop.js";
import { fitEquations, fitModel, source } from "./process.js";
import { ask } from "./questions.js";
import { goToStep, screen } from "./screens.js";
import { copyResults, offerToRank } from "./site.js";
import { restoreDesign } from "./tuning.js";
import { verifyWith } from "./verifying.js";
import { snapshot, work } from "./work.js";

const LARGEST_TEXT = 5e6;
const failed = (error) => showError("load-error", error);

export function chooseWay(way) {
  document.querySelector(`[name=way][value=${way}]`).checked = true;
  for (const panel of document.querySelectorAll("[data-way]")) panel.hidden = panel.dataset.way !== way;
  numberLines();
}

function askUse(name) {
  const own = loopName() || "this loop";
  const answers = { another: "Another loop", test: `A test of ${own}`, ...(byId("verify").hidden ? {} : { after: `${own} after the change` }) };
  return ask(`What is ${name}?`, `Another loop begins afresh, and the work on ${own} is kept as it is.`, answers);
}

// A log begins another loop, unless its `use` in this one is "test", "after" or "before". With "unknown" the user says.
async function takeLog(name, key, pvs, use) {
  if (use === "unknown") use = await askUse(name);
  if (use === "another") {
    if (pvs.length > 1 && !(await offerToRank(name, key, pvs.length))) return;
    startLoop();
    addLog(key, name, "log");
    showLog(key);
  } else if (use === "test") {
    addLog(key, name, "test", pvs);
    showLog(key);
    keep();
    if (work.plan) document.addEventListener("enough", () => byId("enough").scrollIntoView({ block: "center" }), { once: true });
    else goToStep("trend");
  } else if (use) {
    addLog(key, name, use === "after" ? use : "log", pvs);
    verifyWith(use, key);
  }
}

function loadUpload(uploading, use) {
  run("load", {
    async send(ticket, signal) {
      const { name, upload: key } = await uploading(signal);
      return { name, key, ...(await job("contents", () => ({ source: { kind: "log", reading: { upload: key } } }))(ticket, signal)) };
    },
    done: ({ name, key, loops }) => takeLog(name, key, loops, use).catch(failed),
    failed,
  });
}

export const loadLog = (name, content, use = "another") => loadUpload(async (signal) => ({ name, ...(await upload(name, content, signal)) }), use);
export const loadExampleSite = () => loadUpload(() => call("example-site"), "another");

// A model that is only corrected keeps its controller and its settings.
function loadPlant(next, { design, typed = false }) {
  const old = work.loaded;
  if (typed && old?.kind === next.kind && old.time_unit === next.time_unit) {
    work.loaded = next;
    show("load-error", false);
    return fitModel();
  }
  startLoop({}, { forms: true });
  clear("times");
  work.loaded = next;
  if (design) restoreDesign(design);
  showLoaded();
}

export function loadModel(name, content, options = {}) {
  byId("model-text").value = content;
  chooseWay("model");
  loadPlant({ kind: "model", name, text: content }, options);
}

function loadTransferFunction(options = { typed: true }) {
  loadPlant({ kind: "tf", text: byId("tf").value, time_unit: text("tf-unit"), reopened: Boolean(options.design?.fitted) }, options);
}

function loadLags() {
  const [gain, ...times] = ["gain", "first", "second", "delay"].map((name) => number(`lags-${name}`));
  if (!gain) refuse("lags-gain", "The model has no gain.", "Give the change of the PV for one unit of OP.");
  ["first", "second", "delay"].forEach((name, index) => times[index] < 0 && refuse(`lags-${name}`, "A time is negative.", "Give zero or more."));
  const delay = times.pop();
  const factors = [...(text("lags-kind") === "integrates" ? ["s"] : []), ...times.filter(Boolean).map((lag) => `(${lag}*s+1)`)];
  byId("tf").value = `${gain}${delay ? `*exp(-${delay}*s)` : ""}/(${factors.join("*") || 1})`;
  byId("tf-unit").value = text("lags-unit");
  loadTransferFunction();
}

async function loadFile(file, use = "another") {
  const name = file.name.toLowerCase();
  if (!["another", "unknown"].includes(use)) return loadLog(file.name, file, use);
  if (name.endsWith(".sqlite")) return copyResults(file, "results");
  if ((await file.slice(0, 100).text()).includes('"loopwright_project"')) return openProject(file);
  if (!name.endsWith(".toml") && !name.endsWith(".json")) return loadLog(file.name, file, use);
  if (file.size > LARGEST_TEXT) {
    return name.endsWith(".json") ? loadLog(file.name, file, use) : failed({ cause: "That file is too large for a model." });
  }
  const content = await textOf(file);
  if (name.endsWith(".toml")) return loadModel(file.name, content);
  const savedHere = /"format"\s*:\s*\d/.test(content) && /"(designs|model)"\s*:/.test(content);
  return savedHere ? openDesign(content) : loadLog(file.name, file, use);
}

export async function textOf(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  return new TextDecoder(bytes[0] === 0xff ? "utf-16le" : "utf-8").decode(bytes).replaceAll("\r\n", "\n");
}

function openDesign(content) {
  run("load", {
    send: job("reopened", () => ({ tuning: { saved: content } })),
    done(reply) {
      const design = { ...reply, content };
      if (design.nonlinear && work.loaded?.kind === "model") return loadModel(work.loaded.name, work.loaded.text, { design });
      chooseWay("tf");
      byId("tf").value = design.text;
      byId("tf-unit").value = design.time_unit;
      loadTransferFunction({ design });
      if (design.nonlinear) {
        const remedy = "Its linearisation is shown. For the real equations, load the model file and then this design.";
        failed({ cause: "This design is for a nonlinear model.", remedy });
      }
    },
    failed,
  });
}

// A project holds one log, so whatever needs the loop's other logs is left out.
const ofOneLog = ({ plan, loaded }) => ({ aside: {}, verifying: null, plan: !plan?.source?.reading || plan.key === loaded.upload ? plan : null });

function openProject(file) {
  run("load", {
    async send(ticket, signal) {
      const reading = await upload(file.name, file, signal);
      return job("project", () => ({ source: { kind: "log", reading } }))(ticket, signal);
    },
    done(reply) {
      if (!reply.work.loaded?.kind) return failed({ cause: "The project holds no log or model." });
      if (reply.upload) reply.work.loaded.upload = reply.upload;
      startLoop();
      resume({ ...reply.work, ...ofOneLog(reply.work) });
    },
    failed,
  });
}

function saveProject() {
  run("project", {
    send: job("file", () => ({ source: source(), file: "project", work: snapshot(), loop_name: loopName() })),
    done: (reply) => save(reply.name, reply.text),
    failed,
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

function onSubmit(id, action) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    try {
      action();
    } catch (error) {
      failed(error);
    }
  });
}

onSubmit("paste-form", () => loadLog("pasted.txt", byId("cells").value));
onSubmit("lags-form", loadLags);
onSubmit("tf-form", () => loadTransferFunction());
onSubmit("model-form", () => loadModel(work.loaded?.kind === "model" ? work.loaded.name : "model.toml", byId("model-text").value, { typed: true }));
onSubmit("equations-form", async () => {
  const file = byId("equations-file").files[0];
  const chosen = file ? { equations: await textOf(file), equations_name: file.name } : work.equations;
  if (!chosen) return showError("model-error", { cause: "No model file is chosen.", remedy: "Choose the .toml file that holds your equations." });
  fitEquations({ ...chosen, to_fit: text("fit")?.split(/[\s,;]+/).filter(Boolean) ?? [] });
});
byId("model-text").addEventListener("input", () => numberLines());
byId("model-text").addEventListener("refused", ({ detail }) => numberLines(detail));
byId("model-text").addEventListener("scroll", () => (byId("gutter").scrollTop = byId("model-text").scrollTop));
byId("save-project").addEventListener("click", saveProject);
for (const radio of document.querySelectorAll("[name=way]")) radio.addEventListener("change", () => chooseWay(radio.value));
for (const input of document.querySelectorAll("#file, #site-file, input[data-use]")) {
  input.addEventListener("change", () => {
    if (input.files[0]) loadFile(input.files[0], input.dataset.use).catch(failed);
    input.value = "";
  });
}

function loadDropped({ dataTransfer, target }) {
  const folder = dataTransfer.items[0]?.webkitGetAsEntry?.();
  if (folder?.isDirectory) {
    const open = (file) => copyResults(file, folder.name).catch(failed);
    return folder.getFile("history.sqlite", {}, (entry) => entry.file(open), () => open(null));
  }
  const use = target.closest?.("[data-use]")?.dataset.use ?? (screen === "loop" && loop.id ? "unknown" : "another");
  if (dataTransfer.files[0]) loadFile(dataTransfer.files[0], use).catch(failed);
}

for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", name === "dragover");
    if (name === "drop") loadDropped(event);
  });
}
