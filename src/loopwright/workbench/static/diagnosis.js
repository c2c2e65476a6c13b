// What is wrong with the loop, on request, under the trend.
import { byId, fillRemarks, fillTable, offerButtons, save, show, showError, text } from "./dom.js";
import { job, run, stop } from "./jobs.js";
import { loop } from "./keeping.js";
import { drawAll } from "./plots.js";
import { goToStep } from "./screens.js";
import { work } from "./work.js";

const failed = (error) => showError("diagnosis-error", error);
// The log and the stretch that the diagnosis on the page is about.
let diagnosed = null;

export function forgetDiagnosis() {
  stop("diagnosis");
  for (const id of ["diagnosis", "diagnosis-error"]) show(id, false);
  show("diagnosing");
}

// A cycle that comes from another loop may look like a fault of this one, which only the site can tell.
function besideOthers(reply) {
  const { history } = loop;
  if (!work.loaded.routine || text("start") || text("end") || history?.verdict !== "outside" || reply.verdict === "outside") return reply;
  const remarks = [`${history.next} first. Seen without the other loops, this log would suggest otherwise: ${reply.headline}`];
  return { ...reply, headline: history.headline, remarks, warnings: [], offers: [] };
}

export function diagnose(source, { scroll = true } = {}) {
  run("diagnosis", {
    send: job("diagnosis", () => ({ source: (diagnosed = source()) })),
    done(own) {
      const reply = besideOthers(own);
      show("diagnosis");
      show("diagnosis-error", false);
      byId("diagnosis-verdict").textContent = reply.headline;
      fillTable("diagnosis-rows", reply.rows);
      fillRemarks("diagnosis-remarks", reply);
      byId("diagnosis-remarks").append(...offerButtons(reply.offers));
      drawAll("diagnosis-plots", reply.plots);
      show("diagnosing", false);
      byId("evidence").open = scroll;
      if (scroll) goToStep("diagnosis");
    },
    failed,
  });
}

byId("diagnosis-report").addEventListener("click", () => {
  const loopName = text("loop-name") ?? diagnosed.name.replace(/\.\w+$/, "");
  run("diagnosis", {
    send: job("diagnosis-report", () => ({ source: diagnosed, loop_name: loopName })),
    done: (reply) => save(reply.name, reply.text),
    failed,
  });
});
