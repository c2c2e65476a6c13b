import { addOptions, byId, show } from "./dom.js";
import { request } from "./jobs.js";
import { chooseWay, loadFile, loadLog, loadModel } from "./process.js";
import { offerChoices } from "./tuning.js";

for (const id of ["trend", "model", "tune", "install"]) show(id, false);
for (const radio of document.querySelectorAll("[name=way]")) radio.addEventListener("change", () => chooseWay(radio.value));

byId("file").addEventListener("change", ({ target }) => {
  if (target.files[0]) loadFile(target.files[0]);
  target.value = "";
});
for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", name === "dragover");
    if (name === "drop" && event.dataTransfer.files[0]) loadFile(event.dataTransfer.files[0]);
  });
}

const choices = await request("/api/choices");
offerChoices(choices);
addOptions("loop", [["", "as the log suggests"], ...choices.loops.map((kind) => [kind, kind])]);
addOptions("structure", [["", "the best fit"], ...choices.structures]);
addOptions("example", choices.examples.map(({ name, about }) => [name, about]));
byId("example").addEventListener("change", ({ target }) => {
  const example = choices.examples.find(({ name }) => name === target.value);
  if (example?.name.endsWith(".toml")) loadModel(example.name, example.text);
  else if (example) loadLog(example.name, example.text);
});
