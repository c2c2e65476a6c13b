// What the new settings gain, and the curve on which the slider moves.
import { byId, drawn, element, show } from "./dom.js";
import { helpMark } from "./help.js";
import { job, run } from "./jobs.js";

const [WIDTH, HEIGHT, TOP, BOTTOM] = [330, 104, 20, 8];
// The middle of the slider's knob stops this far from each end.
const INSET = 8;
const FRAGILE = 2;
// The curve waits this long for the next entry, which would make it useless.
const PAUSE_MS = 800;
// The curve's points, the request that they belong to, and the places of the new and the present settings.
let curve = { about: null, points: [] };
let places = {};

export function showTiles(id, tiles) {
  const tile = ({ term, label, value, was, about, tone }) =>
    element(
      "div",
      { dataset: { tone } },
      element("span", { className: "quiet" }, label, helpMark(term)),
      element("strong", {}, value),
      element("span", { className: "quiet" }, about ?? (was ? `at present ${was}` : "")),
    );
  byId(id).replaceChildren(...tiles.map(tile));
}

export function showBenefit({ benefit, keeps_present: keepsPresent }) {
  byId("benefit").textContent = benefit ? `${keepsPresent ? "Keep the present settings. " : ""}${benefit.sentence}` : "";
  showTiles("tiles", benefit?.tiles ?? []);
}

function drawCurve() {
  const { points } = curve;
  const [low, high] = [Number(byId("ms").min), Number(byId("ms").max)];
  const costs = [...points, ...Object.values(places).filter(Boolean)].map(([, cost]) => Math.log(cost));
  const [least, most] = [Math.min(...costs), Math.max(...costs, Math.min(...costs) + 0.5)];
  const x = (ms) => INSET + ((WIDTH - 2 * INSET) * (Math.min(Math.max(ms, low), high) - low)) / (high - low);
  const y = (cost) => TOP + ((HEIGHT - TOP - BOTTOM) * (most - Math.log(cost))) / (most - least);
  const label = (left, top, words, anchor = "start") => drawn("text", { x: left, y: top, "text-anchor": anchor }, words);
  const shapes = [
    drawn("rect", { class: "sound", width: WIDTH, height: HEIGHT, rx: 6 }),
    drawn("rect", { class: "fragile", x: x(FRAGILE), width: WIDTH - x(FRAGILE), height: HEIGHT }),
    label(INSET, 13, "↑ more error"),
    label(WIDTH - INSET, 13, "fragile", "end"),
    drawn("polyline", { points: points.map(([ms, cost]) => `${x(ms)},${y(cost)}`).join(" ") }),
  ];
  if (places.present) {
    const [left, top] = [x(places.present[0]), y(places.present[1])];
    const side = left > WIDTH / 2 ? [left - 8, top + 4, "present", "end"] : [left + 8, top + 4, "present"];
    shapes.push(drawn("circle", { class: "present", cx: left, cy: top, r: 4 }), label(...side));
  }
  if (places.new) {
    const [left, top] = [x(places.new[0]), y(places.new[1])];
    shapes.push(drawn("line", { x1: left, x2: left, y1: top, y2: HEIGHT }), drawn("circle", { class: "new", cx: left, cy: top, r: 6 }));
  }
  byId("trade-off").replaceChildren(drawn("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, "aria-hidden": true }, ...shapes));
  const beside = places.new ? [points.findLast(([ms]) => ms < places.new[0] - 0.15), points.find(([ms]) => ms > places.new[0] + 0.15)] : [];
  const words = beside.filter(Boolean).map(([ms, cost]) => {
    const percent = Math.round(100 * (cost / places.new[1] - 1));
    return percent ? `Ms ${ms} gives ${Math.abs(percent)} % ${percent > 0 ? "more" : "less"} error.` : `Ms ${ms} gives the same error.`;
  });
  if (words.length && words.every((each) => each.endsWith("same error."))) words.push("Something else sets the speed, as is said below the plots.");
  byId("trade-off-words").replaceChildren(words.length ? words.join(" ") : "The trade-off between error and robustness.", helpMark("trade-off"));
}

// `asked` is the request of the design on the page. The curve of a loop that is slow to tune is drawn only on demand.
export function showTradeOff(asked, reply, { bySlider, isSlow }) {
  const tuning = { ...asked.tuning, ms: undefined, edited: null, edited_vendor: null, saved: null, ...(byId("ms").disabled ? { method: null, tau_cl: null } : {}) };
  const about = JSON.stringify([asked.source, tuning]);
  places = { ...reply.places, new: reply.places.new && bySlider ? [asked.tuning.ms, reply.places.new[1]] : reply.places.new };
  if (curve.about !== about) curve = { about, points: [] };
  const workOut = () => {
    show("draw-trade-off", false);
    run("trade-off", {
      quiet: !isSlow,
      async send(ticket, signal) {
        await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
        return job("trade-off", () => ({ source: asked.source, tuning }))(ticket, signal);
      },
      done({ points }) {
        if (curve.about === about) curve.points = points;
        drawCurve();
      },
      failed: () => show("draw-trade-off"),
    });
  };
  drawCurve();
  byId("draw-trade-off").onclick = workOut;
  show("draw-trade-off", isSlow && !curve.points.length);
  if (!isSlow && !curve.points.length) workOut();
}
