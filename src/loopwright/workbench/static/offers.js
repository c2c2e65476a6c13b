// The buttons of a refusal: each applies its remedy, or goes to the control that the remedy names.
import { mark } from "./columns.js";
import { byId } from "./dom.js";
import { rereadLog, restretch } from "./process.js";
import { goToStep } from "./screens.js";
import { writeMoment } from "./times.js";

// The control for each keyword of the library, where it is not the keyword with hyphens.
const CONTROLS = {
  date_order: "read-date_order", decimal: "read-decimal", encoding: "read-encoding", interval: "read-interval",
  sheet: "read-sheet", time: "read-time", time_unit: "read-time_unit", model: "structure", moves: "move-from",
  pv: "column-search", op: "column-search", sp: "column-search", pv_range: "pv-low", op_range: "op-low",
  inner: "second-kind", inner_pv: "second-kind", disturbances: "second-kind", disturbance_model: "second-kind",
  inner_range: "inner-low", load: "load-size", tau_cl: "lambda", pid: "present-0", pid_vendor: "vendor", plan: "make-plan",
};
// The plan has its own box for some keywords.
const OF_THE_PLAN = { swing: "plan-swing", noise: "plan-noise", scan: "plan-scan", loop: "plan-loop", pid: "plan-kc" };
const controlOf = (keyword, inPlan) => byId((inPlan && OF_THE_PLAN[keyword]) || (CONTROLS[keyword] ?? keyword.replaceAll("_", "-")));

function goTo(control) {
  if (control.tagName === "BUTTON") return control.click();
  control.closest("details")?.setAttribute("open", "");
  control.scrollIntoView({ block: "center" });
  control.focus();
}

function apply(values) {
  const entries = Object.entries(values);
  if ("start" in values) {
    for (const [id, seconds] of entries) writeMoment(id, Number(seconds));
    return restretch();
  }
  if (["pv", "op", "sp"].some((role) => role in values)) {
    for (const [role, column] of entries) mark(role, String(column));
    return rereadLog();
  }
  for (const [keyword, value] of entries) {
    const control = controlOf(keyword);
    if (control.type === "range") control.max = Math.max(control.max, value);
    control[control.type === "checkbox" ? "checked" : "value"] = value;
    control.dispatchEvent(new Event(control.type === "range" ? "input" : "change", { bubbles: true }));
  }
}

document.addEventListener("offer", ({ detail: offer, target }) => {
  if (offer.log) {
    document.dispatchEvent(new CustomEvent("show-log", { detail: offer.log }));
    goToStep("trend");
  } else if (offer.values) apply(offer.values);
  else goTo(offer.id ? byId(offer.id) : controlOf(offer.control, target.closest("#plan")));
});
