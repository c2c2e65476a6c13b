// The controller, its spans and its scan. Nothing is tuned until those that the gain depends on are known.
import { addOptions, byId, fillAll, number, range, rounded, show, text } from "./dom.js";
import { isCascade } from "./second.js";

export const CONTROLLER_ENTRIES = ["pv-low", "pv-high", "op-low", "op-high", "inner-low", "inner-high", "scan", "loop"];
const SPANS = { pv: "The transmitter's whole range, as it is set in the controller.", op: "The output's whole range, in the units of the log or model." };
const LAST_VENDOR = "loopwright-vendor";
let faceplates = {};

export const faceplate = () => faceplates[text("vendor")];
export const vendor = () => (text("vendor") === "none" ? null : text("vendor"));

export function offerControllers(choices) {
  faceplates = choices.faceplates;
  addOptions("vendor", [...choices.vendors].sort((first, second) => first[1].localeCompare(second[1])));
  addOptions("loop", [["", "not known"], ...choices.loops.map((kind) => [kind, kind])]);
}

export function installation() {
  return { vendor: vendor(), pv_range: range("pv-low", "pv-high"), op_range: range("op-low", "op-high"), scan: number("scan"), loop: text("loop") };
}

// What the log or the model makes plain is filled in.
export function suggest(model) {
  byId("loop").options[0].text = model.loop ? `${model.loop}, as the log suggests` : "not known";
  byId("loop-name").value ||= model.loop_name;
  for (const role of Object.keys(SPANS)) {
    fillAll(`.${role}-unit`, model.units?.[role] ?? "");
    const [low, high] = [byId(`${role}-low`), byId(`${role}-high`)];
    if (model[`${role}_range`] && !low.value && !high.value) [low.value, high.value] = model[`${role}_range`];
  }
}

// The next loop often runs in the same kind of block. It is offered, and never assumed.
function offerLastVendor() {
  const last = [...byId("vendor").options].find(({ value }) => value === localStorage.getItem(LAST_VENDOR));
  if (vendor()) localStorage.setItem(LAST_VENDOR, vendor());
  show("last-vendor", Boolean(last) && !text("vendor"));
  byId("last-vendor").textContent = `Use ${last?.text} again`;
  byId("last-vendor").onclick = () => {
    byId("vendor").value = last.value;
    byId("vendor").focus();
    byId("vendor").dispatchEvent(new Event("change", { bubbles: true }));
  };
}

export function explain(model) {
  offerLastVendor();
  for (const [role, about] of Object.entries(SPANS)) {
    const seen = model.logged ? ` Nearly all of the log lies from ${model.logged[role].map((end) => rounded(end, 3)).join(" to ")}.` : "";
    const weight = faceplate()?.spans.includes(role) ? " This controller's gain depends on it." : " Optional.";
    byId(`${role}-hint`).textContent = about + seen + (faceplate() ? weight : "");
  }
  let otherwise = "it is taken to be too fast to matter";
  if (model.interval) otherwise = `the log's ${rounded(model.interval, 3)} s between rows stands for it`;
  if (faceplate()?.scan) otherwise = `it is this controller's usual ${faceplate().scan} s`;
  byId("scan-hint").textContent = `How often the controller runs. If you leave it empty, ${otherwise}.`;
}

// What has still to be given, in words; or null.
export function wanted() {
  if (!faceplate()) return "Choose the controller to go on.";
  const lacks = (role) => {
    const given = [`${role}-low`, `${role}-high`].filter(text).length;
    const needed = role === "inner" ? faceplate().spans.length > 0 : faceplate().spans.includes(role);
    return given === 1 || (given === 0 && needed);
  };
  const names = { pv: "PV", op: "OP", ...(isCascade() ? { inner: "inner PV" } : {}) };
  const spans = Object.keys(names).filter(lacks).map((role) => `the ${names[role]} span`);
  return spans.length ? `Give both ends of ${spans.join(" and of ")} to go on.` : null;
}
