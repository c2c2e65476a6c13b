// The unit in which times are shown and typed, and a log's own clock.
import { byId, fillAll, number, refuse, rounded, show, text } from "./dom.js";

const SECONDS = { ms: 0.001, s: 1, min: 60, h: 3600, d: 86400 };
const STAMP = /^(?:(\d{4}-\d\d-\d\d)[ T]?)?(?:(\d\d?)(?::(\d\d))?(?::(\d\d(?:\.\d+)?))?)?$/;
// What the log's clock showed at its time zero, and the first and last second of the log.
let clock = null;
let extent = [0, 0];
// How the times that are on the page were written.
let written = { unit: "s", byClock: false };

export const timeView = () => ({ times: written.unit, clock: written.byClock });
export const shownTime = (seconds) => seconds / SECONDS[written.unit];
export const logExtent = () => extent;

// Take the menu's unit for what is on the page, without converting anything.
export function adoptUnit(unit = text("times") ?? "s") {
  byId("times").value = unit;
  written = { unit, byClock: byId("clock").checked };
  fillAll(".time-unit", unit);
  byId("stretch-unit").textContent = written.byClock ? "" : unit;
}

export function knowLog(reply) {
  [clock, extent] = [reply.clock, reply.extent];
  show("clock-label", Boolean(clock));
  if (!clock) byId("clock").checked = false;
  adoptUnit(written.unit);
}

// Rewrite the times that were typed, so that they still mean the same.
export function convertTimes() {
  const stretch = ["start", "end"].map((id) => [id, momentOrNull(id)]);
  const factor = SECONDS[written.unit] / SECONDS[text("times")];
  for (const box of document.querySelectorAll("[data-time]")) {
    const value = Number(box.value.replace(",", "."));
    if (box.value.trim() && Number.isFinite(value)) box.value = rounded(value * factor, 7);
  }
  adoptUnit();
  for (const [id, seconds] of stretch) if (seconds !== null) writeMoment(id, seconds);
}

export function duration(id, unit = "s") {
  const value = number(id);
  return value === null ? null : rounded((value * SECONDS[written.unit]) / SECONDS[unit], 7);
}

// The clock may have been put forward or back within the log.
const originAt = (second) => clock.changes.findLast(([from]) => from <= second)?.[1] ?? clock.origin;

function secondsAt(stamp) {
  const [whole, date, hours = 0, minutes = 0, seconds = 0] = STAMP.exec(stamp) ?? [];
  if (!whole || hours > 24 || minutes > 59) return NaN;
  const sinceMidnight = hours * 3600 + minutes * 60 + Number(seconds);
  if (date) {
    const shown = Date.parse(date) / 1000 + sinceMidnight;
    const candidates = [clock.origin, ...clock.changes.map(([, origin]) => origin)].map((origin) => shown - origin);
    return candidates.find((second) => Math.abs(second + originAt(second) - shown) < 1) ?? candidates[0];
  }
  if (extent[1] - extent[0] > SECONDS.d) return NaN;
  // A time of day belongs to the day that brings it nearest to the log.
  const ahead = sinceMidnight - clock.origin;
  return ahead + SECONDS.d * Math.round(((extent[0] + extent[1]) / 2 - ahead) / SECONDS.d);
}

// Between the log's seconds and the plots' axis.
export const fromAxis = (x) => (written.byClock ? secondsAt(x) : x * SECONDS[written.unit]);
export const toAxis = (seconds) =>
  written.byClock ? new Date(Math.round(1000 * (originAt(seconds) + seconds))).toISOString().slice(0, -1).replace("T", " ") : shownTime(seconds);

// The log's second that a box gives, or null if it is empty.
export function moment(id) {
  if (!written.byClock || !text(id)) return duration(id);
  const seconds = text(id).includes(":") ? secondsAt(text(id)) : NaN;
  if (Number.isNaN(seconds)) refuse(id, `"${text(id)}" is not a clear time.`, "Type it as 14:30:00, or with its date as 2024-03-05 14:30:00.");
  byId(id).removeAttribute("aria-invalid");
  return Number(seconds.toFixed(3));
}

export function momentOrNull(id) {
  try {
    return moment(id);
  } catch {
    return null;
  }
}

export function writeMoment(id, seconds) {
  const withDate = clock?.dated || extent[1] - extent[0] > SECONDS.d;
  byId(id).value = written.byClock ? toAxis(seconds).slice(withDate ? 0 : "1970-01-01 ".length).replace(".000", "") : rounded(shownTime(seconds), 8);
}
