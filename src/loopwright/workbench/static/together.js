// The screen for loops that work together: interacting loops, split range and override.
import { addOptions, byId, element, fillRemarks, fillTable, number, range, refuse, save, show, showError, tableRows, text } from "./dom.js";
import { job, run, stop, upload } from "./jobs.js";
import { textOf } from "./loading.js";
import { closeLoop } from "./loop.js";
import { drawAll } from "./plots.js";
import { setAddress, showScreen } from "./screens.js";

const MOST_LOOPS = 8;
// The signals that have a span, and the controllers that have settings, where they are not those of the loops.
const PARTS = {
  "split-range": { signals: ["PV", "OP"], blocks: ["The PID", "A second PID, if the second actuator has its own"] },
  override: { signals: ["PV", "OP", "limited"], blocks: ["The main PID", "The limiting PID"] },
};
const NOTHING = { log: null, pvs: [], ops: [], pairs: [] };
let loaded = structuredClone(NOTHING);

const own = (name) => `together-${name}`;
const form = byId(own("form"));
const structure = () => form.elements.structure.value;
const entries = () => [...form.querySelectorAll(":is(input, select, textarea)[id]:not([type=file])")];
const valueOf = (entry) => (entry.type === "checkbox" ? "checked" : "value");
const loops = () => (structure() === "interacting" ? loaded.pairs : loaded.pairs.slice(0, 1));
const signals = () => PARTS[structure()]?.signals ?? loops().flat().filter(Boolean);
const blocks = () => PARTS[structure()]?.blocks ?? loops().map(([pv]) => pv).filter(Boolean);
// What is typed for a signal stays with that signal.
const boxOf = (kind, name) => own(`${kind}-${structure()}-${encodeURIComponent(name)}`);

function failed(error) {
  const offers = (error.offers ?? []).flatMap(({ control, values = {} }) => control ?? Object.keys(values));
  const places = offers.map(own).filter((id) => byId(id)?.checkVisibility());
  showError(own("error"), { ...error, offers: [...(error.offers ?? []).filter(({ id }) => id), ...places.map((id) => ({ label: "Go to that box", id }))] });
  byId(own("error")).scrollIntoView({ block: "nearest" });
}

function source() {
  if (loaded.log) {
    const reading = { upload: loaded.log.upload, time_unit: text(own("time_unit")), interval: number(own("interval")) };
    return { kind: "log", name: loaded.log.name, reading, test: text(own("test")) };
  }
  if (structure() === "interacting") return { kind: "model", text: byId(own("model")).value };
  return { kind: "tf", text: byId(own("first")).value, time_unit: text(own("unit")) };
}

function spanOf(name) {
  const ends = ["low", "high"].map((end) => boxOf(end, name));
  if (ends.filter(text).length === 1) refuse(ends.find((id) => !text(id)), `The span of ${name} has one end.`, "Give both, or neither.");
  return [name, range(...ends)];
}

function presentSettings() {
  const ids = blocks().map((name) => boxOf("pid", name));
  const missing = ids.find((id, index) => !text(id) && (structure() !== "split-range" || !index));
  if (missing && ids.some(text)) refuse(missing, "One controller has no present settings.", "Give those of each, or of none.");
  return ids.map(text).filter(Boolean);
}

function request(isCheck) {
  const shown = (name) => (byId(own(name)).checkVisibility() ? number(own(name)) : null);
  const second = loaded.log ? "column" : "second";
  const given = ([, value]) => value !== null;
  return {
    source: source(),
    tuning: { ms: number(own("ms")) ?? undefined, type: text(own("type")), vendor: text(own("vendor")), scan: number(own("scan")) },
    together: {
      structure: structure(),
      pairs: loops().filter((pair) => pair.every(Boolean)),
      second: structure() === "interacting" ? null : text(own(second)),
      decouple: structure() === "interacting" && byId(own("decouple")).checked,
      ...Object.fromEntries(["split", "gap", "limit", "override_start"].map((name) => [name, shown(name)])),
      spans: signals().map(spanOf).filter(given),
      swings: structure() === "interacting" ? blocks().map((pv) => [pv, number(boxOf("swing", pv))]).filter(given) : [],
      present: presentSettings(),
      is_check: isCheck,
    },
  };
}

function chooser(label, names, value, onchange) {
  const select = element("select", { ariaLabel: label, onchange }, new Option("Choose…", ""), ...names.map((name) => new Option(name, name)));
  select.value = value;
  return element("label", {}, element("span", {}, label), select);
}

function loopRow(pair, index) {
  const name = structure() === "interacting" ? ` of loop ${index + 1}` : "";
  const choose = (role) => ({ target }) => {
    pair[role] = target.value;
    layOutSignals();
  };
  return element("div", { className: "fields" }, chooser(`PV${name}`, loaded.pvs, pair[0], choose(0)), chooser(`OP${name}`, loaded.ops, pair[1], choose(1)));
}

function layOutSignals() {
  const box = (id, ariaLabel, rest = { size: 7, inputMode: "decimal" }) => byId(id) ?? element("input", { id, ariaLabel, ...rest });
  const signalRow = (name) => [
    name,
    element("span", {}, box(boxOf("low", name), `${name} span from`), " to ", box(boxOf("high", name), `${name} span to`)),
    structure() === "interacting" && blocks().includes(name) ? box(boxOf("swing", name), `${name} swing in a test`) : "",
  ];
  const heading = ["Signal", "Span", structure() === "interacting" ? "Swing in a test" : ""];
  fillTable(own("signals"), [heading, ...[...new Set(signals())].map(signalRow)], { heading: true });
  const settings = { size: 26, placeholder: "kc=2, ti=90s", spellcheck: false };
  fillTable(own("pid"), [...new Set(blocks())].map((name) => [name, box(boxOf("pid", name), `Present settings of ${name}`, settings)]));
}

function layOut() {
  const facts = [structure(), loaded.log ? "log" : "model"];
  for (const part of byId(own("view")).querySelectorAll("[data-when]")) {
    part.hidden = !part.dataset.when.split(" ").every((word) => word.split("|").some((each) => facts.includes(each)));
  }
  byId(own("log-name")).textContent = loaded.log?.name ?? "";
  const hasNames = loaded.log || structure() === "interacting";
  byId(own("pair")).replaceChildren(...(hasNames ? loops().map(loopRow) : []));
  show(own("add"), structure() === "interacting" && loaded.pairs.length < Math.min(MOST_LOOPS, loaded.pvs.length / (loaded.log ? 2 : 1)));
  const column = text(own("column"));
  byId(own("column")).replaceChildren(new Option(structure() === "override" ? "Choose…" : "none: the one OP drives both", ""));
  addOptions(own("column"), loaded.pvs.map((name) => [name, name]));
  byId(own("column")).value = loaded.pvs.includes(column) ? column : "";
  layOutSignals();
}

// Settings that no longer belong to the entries must not stay in view.
function forgetResult() {
  stop("together");
  for (const name of ["result", "error", "download-remarks"]) show(own(name), false);
}

function readSignals() {
  forgetResult();
  run("load", {
    send: job("together-signals", () => ({ source: source() })),
    done({ pvs, ops, pairs }) {
      const stillValid = loaded.pairs.length && loaded.pairs.every(([pv, op]) => pvs.includes(pv) && ops.includes(op));
      Object.assign(loaded, { pvs, ops, pairs: stillValid ? loaded.pairs : pairs });
      while (loaded.pairs.length < 2) loaded.pairs.push(["", ""]);
      layOut();
    },
    failed,
  });
}

function showResult(reply, asked) {
  show(own("result"));
  byId(own("headline")).textContent = reply.headline;
  Object.assign(byId(own("reason")), { textContent: reply.reason, className: reply.safe ? "verdict" : "error" });
  show(own("trust"), Boolean(reply.trust));
  byId(own("trust")).dataset.grade = reply.trust?.grade;
  byId(own("trust")).replaceChildren(element("strong", {}, reply.trust?.line ?? ""), ...(reply.trust?.rows ?? []).map((row) => element("p", {}, row.join(": "))));
  for (const name of ["settings", "performance", "process"]) fillTable(own(name), reply[name]);
  fillTable(own("comparison"), reply.comparison, { heading: true });
  const table = ([title, rows]) => [element("h3", {}, title), element("table", { className: "numbers" }, ...tableRows(rows, { heading: true }))];
  byId(own("tables")).replaceChildren(...reply.tables.flatMap(table));
  fillRemarks(own("warnings"), { warnings: reply.warnings, remarks: reply.remarks });
  fillRemarks(own("notes"), { assumptions: reply.assumptions, folded: reply.folded });
  drawAll(own("plots"), reply.plots.filter(({ wide }) => !wide));
  drawAll(own("grids"), reply.plots.filter(({ wide }) => wide), null);
  for (const button of byId(own("result")).querySelectorAll("[data-download]")) {
    button.onclick = () => download("together-file", () => ({ ...asked, file: button.dataset.download }));
  }
  byId(own("result")).scrollIntoView();
}

function download(kind, body) {
  show(own("error"), false);
  run("download", {
    send: job(kind, body),
    done({ name, text: content, warnings = [] }) {
      save(name, content);
      show(own("download-remarks"));
      fillRemarks(own("download-remarks"), { warnings });
    },
    failed,
  });
}

// Whatever `kept` does not give goes back to how the screen began.
export function startTogether(kept = {}) {
  closeLoop();
  showScreen("together");
  setAddress({ together: "" });
  forgetResult();
  for (const name of ["signals", "pid"]) byId(own(name)).replaceChildren();
  form.reset();
  loaded = kept.loaded ?? structuredClone(NOTHING);
  form.elements.structure.value = kept.structure ?? "interacting";
  layOut();
  for (const entry of entries()) entry[valueOf(entry)] = kept.entries?.[entry.id] ?? entry[valueOf(entry)];
}

export const togetherNow = () => ({ loaded, structure: structure(), entries: Object.fromEntries(entries().map((each) => [each.id, each[valueOf(each)]])) });

export function openTogether({ log = null, model = "" }, kind = "interacting") {
  startTogether({ loaded: { ...structuredClone(NOTHING), log }, structure: kind, entries: { [own("model")]: model } });
  readSignals();
}

export function offerTogether(choices) {
  addOptions(own("vendor"), choices.vendors.toSorted((first, second) => first[1].localeCompare(second[1])));
}

async function takeFile(file) {
  if (file.name.toLowerCase().endsWith(".toml")) return openTogether({ model: await textOf(file) });
  return openTogether({ log: { name: file.name, ...(await upload(file.name, file)) } }, structure());
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  forgetResult();
  let asked;
  run("together", {
    send: job("together", () => (asked = request(event.submitter?.id === own("check")))),
    done: (reply) => showResult(reply, asked),
    failed,
  });
});
form.addEventListener("input", forgetResult);
form.addEventListener("change", ({ target }) => {
  if (target.type === "file") {
    if (target.files[0]) takeFile(target.files[0]).catch(failed);
    target.value = "";
  } else if (target.name === "structure") layOut();
  else if (["model", "time_unit", "interval"].map(own).includes(target.id)) readSignals();
});
byId(own("add")).addEventListener("click", () => {
  loaded.pairs.push(["", ""]);
  layOut();
});
byId(own("typed")).addEventListener("click", () => startTogether({ structure: structure() }));
byId(own("plan")).addEventListener("click", () => download("together-plan", () => request(false)));
byId(own("project")).addEventListener("click", () => download("file", () => ({ source: source(), file: "project", work: { together: togetherNow() } })));
