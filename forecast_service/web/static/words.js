// Figures, times and roads as an operator says them: in the chosen units and the network's time zone.

import { state } from "./state.js";

const KM_A_MILE = 1.609344;
const LONGEST_LABEL = 24;
const BOUND = { N: "northbound", E: "eastbound", S: "southbound", W: "westbound" };
const KINDS = { on_ramp: "On-ramp to ", off_ramp: "Off-ramp from ", connector: "Connector of " };

export const units = () =>
  state.units === "mph"
    ? { speed: "mph", distance: "mi", perKm: 1 / KM_A_MILE }
    : { speed: "km/h", distance: "km", perKm: 1 };

export const inUnits = (metres) => (metres / 1000) * units().perKm;
export const distance = (metres) => `${inUnits(metres).toFixed(1)} ${units().distance}`;
export const speed = (kmh, digits = 0) => `${(kmh * units().perKm).toFixed(digits)} ${units().speed}`;
/** A roadside marker. Where they count down, positions are negative. */
export const marker = (metres) =>
  `${state.units === "mph" ? "mile" : "km"} ${inUnits(Math.abs(metres)).toFixed(1)}`;
export const percent = (share) => `${Math.round(100 * share)}%`;
export const count = (number) => (Math.round(number) + 0).toLocaleString("en");
export const counted = (number, thing) => `${count(number)} ${thing}${number === 1 ? "" : "s"}`;

export function duration(minutes) {
  const whole = Math.round(minutes);
  if (whole >= 48 * 60) return counted(Math.floor(whole / 1440), "day");
  return whole < 60 ? `${whole} min` : `${Math.floor(whole / 60)} h${whole % 60 ? ` ${whole % 60} min` : ""}`;
}

const formats = new Map();

function formatted(time, options) {
  const zoned = { timeZone: state.overview.timezone, ...options };
  const key = JSON.stringify(zoned);
  if (!formats.has(key)) formats.set(key, new Intl.DateTimeFormat("en-GB", zoned));
  return formats.get(key).format(new Date(time));
}

export const clock = (time) => formatted(time, { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
export const day = (time) =>
  formatted(time, { weekday: "short", day: "numeric", month: "short", year: "numeric" });
/** As a date field has it: 2024-05-01. */
export const date = (time) => formatted(time, { year: "numeric", month: "2-digit", day: "2-digit" }).split("/").reverse().join("-");
export const dateAfter = (start, days) =>
  new Date(Date.parse(start) + 86_400_000 * days).toISOString().slice(0, 10);
export const clockAfter = (start, minutes) => clock(Date.parse(start) + 60_000 * minutes);
export const runClock = (minute) => clockAfter(state.run.issuedAt, minute);

export function roadName({ kind, road, direction }) {
  const name = `${road} ${BOUND[direction] ?? ""}`.trim();
  return KINDS[kind] ? KINDS[kind] + (name || "the road") : road ? name : `Mainline ${name}`.trim();
}

export const detectorName = ({ detector, name }) => (name ? `${name} (${detector})` : detector);

/** Short enough for a label. One of a detector needs no word to say so. */
export function shortName({ name, is_detector }) {
  const own = is_detector ? name.replace(/^detector /, "") : name;
  return own.length > LONGEST_LABEL ? `${own.slice(0, LONGEST_LABEL - 1)}…` : own;
}

export function between(from, to) {
  if (from && from === to) return `near ${from}`;
  return from && to ? `between ${from} and ${to}` : from ? `after ${from}` : to ? `before ${to}` : "";
}
