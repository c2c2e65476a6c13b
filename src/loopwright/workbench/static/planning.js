// The plan of a test, its sheet, and whether its log is enough yet.
import { addOptions, byId, fillRemarks, fillTable, number, offerButtons, refuse, save, show, showError, text } from "./dom.js";
import { job, run, stop } from "./jobs.js";
import { keep, loopName } from "./keeping.js";
import { drawAll, useChosenTheme, useTheme } from "./plots.js";
import { isFitted, source } from "./process.js";
import { goToStep } from "./screens.js";
import { timeView } from "./times.js";
import { work } from "./work.js";

const failed = (error) => showError("plan-error", error);
// The request whose sheet is on the page.
let shown = null;

export function offerKinds(kinds) {
  addOptions("plan-loop", [["", "Choose…"], ...kinds.map((kind) => [kind, kind])]);
}

export function forgetPlan() {
  stop("plan", "enough");
  shown = null;
  for (const id of ["plan", "planning", "plan-result", "plan-error", "enough"]) show(id, false);
}

function presentSettings() {
  const [kc, ti, td] = ["kc", "ti", "td"].map((name) => number(`plan-${name}`));
  if (kc === null && (ti || td)) refuse("plan-kc", "The present settings have no gain.", "Type one, or empty the other boxes.");
  return kc === null ? null : [`kc=${kc}`, ti && `ti=${ti}`, td && `td=${td}`].filter(Boolean).join(",");
}

function request() {
  const planning = {
    ...Object.fromEntries(["swing", "noise", "scan"].map((name) => [name, number(`plan-${name}`)])),
    test: text("plan-test") ?? "manual",
    pid: text("plan-test") && presentSettings(),
    loop: text("plan-loop"),
    is_fitted: work.plan.fitted,
  };
  return { source: work.plan.source, planning, loop_name: loopName(), times: timeView().times };
}

// The sheet stays that of the log or the model from which it was planned, while the test's own logs come in.
export function showPlan() {
  const planned = work.plan;
  show("plan");
  show("planning", Boolean(planned));
  byId("make-plan").textContent = planned ? `Plan again from this ${work.loaded.kind === "log" ? "log" : "model"}` : "Plan a test";
  byId("make-plan").classList.toggle("primary", !planned && (work.loaded.kind === "none" || Boolean(work.loaded.routine)));
  show("make-plan", !planned || (work.loaded.kind !== "none" && planned.key !== (work.loaded.upload ?? "model")));
  const from = planned?.source ? `Planned from ${planned.source.name || "the typed model"}.` : "Planned for a typical loop.";
  byId("plan-about").textContent = planned ? from : "Get the shortest test that will fix the settings. If your log is a test already, go on.";
  if (!planned) return;
  show("plan-loop-label", !planned.fitted);
  if (!planned.source && !text("plan-loop")) return show("plan-result", false);
  byId("plan-result").classList.add("pending");
  byId("plan-result").inert = true;
  let asked;
  run("plan", {
    send: job("plan", () => (asked = request())),
    done(reply) {
      shown = asked;
      show("plan-result");
      show("plan-error", false);
      byId("plan-result").classList.remove("pending");
      byId("plan-result").inert = false;
      byId("plan-unit").textContent = reply.unit && `(${reply.unit})`;
      fillTable("plan-rows", reply.rows);
      fillTable("plan-steps", reply.steps.map((row, index) => [...row, index ? "" : "Done at"]), { heading: true });
      fillRemarks("plan-remarks", reply);
      // Routine data may hold all the steps that a model needs.
      const needless = reply.enough && work.loaded.routine && work.plan.key === work.loaded.upload;
      byId("plan-verdict").textContent = needless ? `If you test all the same: ${reply.headline.replace(/^A/, "a")}` : reply.headline;
      show("plan-needless", Boolean(needless));
      if (needless) byId("plan-needless").replaceChildren(reply.enough, ...offerButtons([{ label: "Tune from it, without a test", id: "fit-whole" }]));
      drawAll("plan-plots", reply.plots, 340);
    },
    failed,
  });
}

export function makePlan() {
  const { kind, upload } = work.loaded;
  try {
    work.plan = { source: kind === "none" ? null : source(), fitted: kind !== "none" && (kind !== "log" || isFitted()), key: upload ?? "model" };
  } catch (error) {
    show("planning");
    return failed(error);
  }
  showPlan();
  askIfEnough();
  goToStep("plan");
  byId(kind === "none" && !text("plan-loop") ? "plan-loop" : "plan-swing").focus({ preventScroll: true });
  if (kind !== "none") keep();
}

// A model that is only corrected takes its plan with it.
export function followModel(asked) {
  if (work.plan?.key !== (work.loaded.upload ?? "model") || (work.plan.fitted && JSON.stringify(work.plan.source) === JSON.stringify(asked))) return;
  Object.assign(work.plan, { source: asked, fitted: true });
  showPlan();
}

export function askIfEnough() {
  if (!work.plan || work.loaded.kind !== "log" || work.loaded.routine) return;
  run("enough", {
    send: job("enough", () => ({ source: source() })),
    done(reply) {
      show("enough");
      byId("enough").dataset.grade = reply.enough ? "good" : "fair";
      byId("enough").textContent = `${work.loaded.name}: ${reply.text}${reply.enough ? " No further step of the plan above is needed." : ""}`;
      document.dispatchEvent(new Event("enough"));
    },
    failed: () => show("enough", false),
  });
}

async function printSheet() {
  byId("plan-subject").textContent = loopName() && `· ${loopName()}`;
  document.body.classList.add("printing-plan");
  await useTheme("light");
  addEventListener("afterprint", () => {
    document.body.classList.remove("printing-plan");
    useChosenTheme();
  }, { once: true });
  print();
}

byId("make-plan").addEventListener("click", makePlan);
byId("plan-options").addEventListener("change", showPlan);
byId("print-plan").addEventListener("click", printSheet);
byId("plan-sheet").addEventListener("click", () => {
  run("file", { send: job("plan-sheet", () => ({ ...shown, loop_name: loopName() })), done: (reply) => save(reply.name, reply.text), failed });
});
