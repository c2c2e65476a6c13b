// The loop that is open, as it is kept on disk. It is written after every change, from the first one on.
import { byId, chip, element, save, show, showError, tableRows, text } from "./dom.js";
import { call } from "./jobs.js";
import { ask } from "./questions.js";
import { setAddress } from "./screens.js";
import { snapshot, work } from "./work.js";

const ROLES = { routine: "routine data", test: "test", after: "after the change" };
const blank = () => ({ id: null, site: null, tag: null, revision: 0, note: "", logs: [], settings: [], history: null, writing: Promise.resolve() });
export let loop = blank();

export const loopName = () => text("loop-name") ?? "";
const stateNow = () => ({ loop_name: loopName(), work: snapshot(), note: byId("note").value, logs: loop.logs.map(({ key, role }) => [key, role]) });

export function adopt(kept = {}) {
  loop = { ...blank(), ...kept };
  byId("note").value = loop.note;
  show("keep-error", false);
  showKept();
}

// What is on the page is what the disk has, so merely looking at a loop does not write it.
export function takeAsKept() {
  loop.written = JSON.stringify(stateNow());
}

// The promise fails if the work could not be kept. The page has then said so.
export function keep() {
  const mine = loop;
  if (!work.loaded) return mine.writing;
  mine.state = stateNow();
  mine.writing = mine.writing.catch(() => {}).then(() => write(mine));
  mine.writing.catch((error) => {
    showError("keep-error", { cause: `This work is not kept. ${error.cause}`, remedy: error.remedy });
    byId("kept-state").textContent = "Not saved";
  });
  return mine.writing;
}

export const keepIfBegun = () => loop.state || loop.id ? keep() : null;

async function write(mine) {
  const { note, logs, ...rest } = mine.state;
  const written = JSON.stringify(mine.state);
  if (written === mine.written) return;
  const reply = await call("keep", { ...rest, place: { loop: mine.id, revision: mine.revision, logs, note: note === mine.note ? null : note } });
  if ("conflict" in reply) return settle(mine, reply.conflict);
  Object.assign(mine, { id: reply.id, revision: reply.revision, folder: reply.folder, note, written });
  if (mine !== loop) return;
  setAddress({ loop: mine.id }, { replace: true });
  show("keep-error", false);
  showState();
}

async function settle(mine, revision) {
  const answers = { theirs: "Show the other window's", mine: "Replace it with this one's" };
  const answer = await ask("This loop was changed in another window", "Which entries should it keep? Its logs and kept settings stay either way.", answers);
  if (!answer) throw { cause: "Another window has changed the loop.", remedy: "Change an entry to be asked again, or reload the page." };
  if (answer === "mine") return write(Object.assign(mine, { revision }));
  mine.written = JSON.stringify(mine.state);
  document.dispatchEvent(new CustomEvent("reopen", { detail: mine.id }));
}

// Keep the design of this request with the loop. The promise gives its id.
export async function keepSettings(asked) {
  const mine = loop;
  await keep();
  mine.settings = (await call("keep-settings", { ...asked, place: { loop: mine.id } })).settings;
  showKept();
  return mine.settings.at(-1).id;
}

function showState() {
  Object.assign(byId("kept-state"), { textContent: loop.id ? "Saved on this computer" : "Saved from your first entry on", title: loop.folder ?? "" });
  show("remove-loop", Boolean(loop.id));
}

function keptSettings(kept) {
  const download = (file, label) => {
    const onclick = () =>
      call("kept-file", { file, loop_name: loopName(), place: { loop: loop.id, settings: kept.id } })
        .then((reply) => save(reply.name, reply.text), (error) => showError("keep-error", error));
    return element("button", { type: "button", className: "small", onclick }, label);
  };
  const check = kept.checks.at(-1);
  const title = [`Settings of ${kept.made.slice(0, -3)}: `, element("strong", {}, kept.summary), " ", check ? chip(check.verdict.replace("-", " "), check.verdict) : ""];
  const checks = kept.checks.map((each) => [`Verified ${each.made.slice(0, -3)}`, each.headline]);
  const files = [download("design", "Their design file"), ...(kept.model_file ? [download("model", "Their model file")] : [])];
  const table = element("table", { className: "facts" }, ...tableRows([...kept.rows, ["Model", kept.model], ...checks]));
  return element("details", {}, element("summary", {}, ...title), table, element("p", { className: "row" }, ...files));
}

export function showKept() {
  const shown = work.loaded?.upload ?? "model";
  const button = ({ key, name, role }) => {
    const onclick = () => document.dispatchEvent(new CustomEvent("show-log", { detail: key }));
    return element("button", { type: "button", ariaPressed: key === shown, onclick }, name, element("span", { className: "quiet" }, ROLES[role] ? ` ${ROLES[role]}` : ""));
  };
  const hasModel = work.aside.model || ["tf", "model"].includes(work.loaded?.kind);
  const focused = [...byId("logs").children].indexOf(document.activeElement);
  byId("logs").replaceChildren(...[...(hasModel ? [{ key: "model", name: "The typed model" }] : []), ...loop.logs].map(button));
  byId("logs").children[focused]?.focus();
  byId("kept-settings").replaceChildren(...loop.settings.toReversed().map(keptSettings));
  showState();
  document.dispatchEvent(new Event("kept"));
}

// These run after the control's own listeners, so `work` is up to date. A mark in the columns may begin another loop,
// which is known only once the log has been read again.
document.addEventListener("change", ({ target }) => {
  if (target.closest("#loop-view") && !target.closest("#load, #columns, [type=file], [type=search]")) keep();
});
document.addEventListener("click", ({ target }) => target.closest("#steps button") && keepIfBegun());
// A note is not lost if the window is closed while it is being typed.
let typing = null;
byId("note").addEventListener("input", () => {
  const mine = loop;
  clearTimeout(typing);
  typing = setTimeout(() => mine === loop && keep(), 700);
});
