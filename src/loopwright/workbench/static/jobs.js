// Requests to the server. Each channel has one job at a time, so a late reply can never overwrite a newer one.
import { byId, show } from "./dom.js";

const channels = new Map();
const CANCELLED = { cause: "Cancelled.", remedy: "Change an entry, or load again, to go on." };
// A job this young is left to finish, so that the plots follow a slider that keeps moving.
const PATIENCE_MS = 400;

const newTicket = () => Math.random().toString(36).slice(2);

export async function request(path, options) {
  let response;
  try {
    response = await fetch(path, options);
  } catch {
    throw { cause: "The workbench does not answer.", remedy: "Start it again with: loopwright serve" };
  }
  const reply = await response.json();
  if (!response.ok) throw reply.error;
  return reply;
}

export function stop(...names) {
  for (const name of names) {
    const job = channels.get(name);
    channels.delete(name);
    job?.abort.abort();
    if (job) fetch(`/api/cancel/${job.ticket}`, { method: "POST" }).catch(() => {});
  }
}

// `task` has: send(ticket, signal), done(reply), failed(error), `follow` for a control that is being dragged,
// and `quiet` for work that nobody waits for.
export async function run(name, task) {
  const present = channels.get(name);
  if (task.follow && present && performance.now() - present.started < PATIENCE_MS) {
    present.next = task;
    return;
  }
  stop(name);
  const ticket = newTicket();
  const job = { ticket, task, started: performance.now(), abort: new AbortController() };
  channels.set(name, job);
  const outcome = await Promise.resolve()
    .then(() => task.send(ticket, job.abort.signal))
    .then((reply) => () => task.done(reply, Boolean(job.next)), (error) => () => task.failed(error));
  if (channels.get(name) !== job) return;
  channels.delete(name);
  if (job.next) run(name, job.next);
  outcome();
  document.dispatchEvent(new Event("settled"));
}

// `body` is a function, so that a bad entry fails as the job does.
export const job = (kind, body) => (ticket, signal) =>
  request(`/api/jobs/${kind}`, { method: "POST", body: JSON.stringify({ ticket, ...body() }), signal });

// A short job that no later one may cancel.
export const call = (kind, body = {}) => job(kind, () => body)(newTicket());

export const upload = (name, body, signal) => request(`/api/uploads?name=${encodeURIComponent(name)}`, { method: "POST", body, signal });

async function showProgress() {
  const slow = [...channels.values()].find((each) => !each.task.quiet && performance.now() - each.started > 300);
  show("busy", Boolean(slow));
  if (slow) {
    const { stage, done } = await request(`/api/progress/${slow.ticket}`).catch(() => ({ stage: "Waiting" }));
    byId("stage").textContent = stage;
    if (done == null) byId("bar").removeAttribute("value");
    else byId("bar").value = done;
  }
  setTimeout(showProgress, 200);
}

byId("cancel").addEventListener("click", () => {
  for (const [name, { task }] of [...channels]) {
    stop(name);
    task.failed(CANCELLED);
  }
});
showProgress();
