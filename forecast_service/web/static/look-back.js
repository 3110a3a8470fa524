// Opening a stored run, and how its forecast compares with what was then measured.

import { get } from "./api.js";
import { byId, element, fill, note, say, table } from "./dom.js";
import { onRefresh, refreshNow } from "./refresh.js";
import { frames } from "./run.js";
import { state, update, watch } from "./state.js";
import { addPanel } from "./tabs.js";
import { clock, date, dateAfter, runClock, units } from "./words.js";

const ASK_EVERY_MS = 15_000; // while readings are still to come
const ROWS = 4;

const [dayField, choice, status] = ["past-day", "past-run", "past-status"].map(byId);
let askedAt = -Infinity;

export function startLookBack() {
  addPanel({ id: "past", title: "Look back" });
  dayField.onchange = () => dayField.value && listRuns();
  choice.onchange = () => pin(Number(choice.value) || null);
  byId("past-earlier").onclick = () => step(-1);
  byId("past-later").onclick = () => step(1);
  byId("to-live").onclick = () => pin(null);
  for (const button of byId("shows").children) button.onclick = () => update({ shows: button.value });
  onRefresh(loadHindsight);
  watch(["pinned"], refreshNow);
  watch(["tab", "run", "pinned"], followRun);
  watch(["hindsight", "pinned", "shows", "units"], show);
  show();
}

const pin = (pinned) => update({ pinned, jam: null, shows: "forecast" });

function followRun() {
  if (state.tab !== "past" || !state.run) return;
  if (state.pinned || !dayField.value) dayField.value = date(state.run.issuedAt);
  listRuns();
}

async function listRuns() {
  const day = dayField.value;
  try {
    // A day more on each side, since a zone's midnight may not exist.
    const span = { from: `${dateAfter(day, -1)}T12:00`, until: `${dateAfter(day, 1)}T12:00` };
    const { rows } = await get(`runs?${new URLSearchParams(span)}`);
    if (day !== dayField.value) return;
    const runs = rows.filter(({ issued_at }) => date(issued_at) === day);
    runs.sort((one, other) => Date.parse(one.issued_at) - Date.parse(other.issued_at) || one.run_id - other.run_id);
    const option = ({ run_id: value, issued_at }) =>
      element("option", { value, selected: value === state.pinned }, `${clock(issued_at)}, run ${value}`);
    fill(choice, element("option", { value: "" }, "Choose…"), runs.map(option));
    say(status, !runs.length && "No run of that day is stored.");
  } catch (error) {
    say(status, error.message, "warning");
  }
}

/** With none chosen, it starts from the day's last or first run. */
function step(by) {
  const options = [...choice.options].slice(1);
  const next = choice.value ? options[choice.selectedIndex - 1 + by] : options.at(Math.min(by, 0));
  if (next) pin(Number((choice.value = next.value)));
}

async function loadHindsight(isNew) {
  const { run, pinned, hindsight } = state;
  if (run?.id !== pinned) return update({ hindsight: null });
  const isKnown = !isNew && hindsight?.runId === pinned;
  const isWhole = isKnown && hindsight.errors.length === hindsight.frames.length;
  if (isWhole || (isKnown && performance.now() - askedAt < ASK_EVERY_MS)) return;
  const { measured, errors } = await get(`runs/${pinned}/hindsight`);
  askedAt = performance.now();
  if (state.pinned === pinned) update({ hindsight: { runId: pinned, frames: frames(measured), errors } });
}

function show() {
  const { hindsight, pinned, shows } = state;
  byId("shows").hidden = !hindsight;
  for (const button of byId("shows").children) button.ariaPressed = button.value === shows;
  const result = byId("past-result");
  if (!pinned) return fill(result, note("Choose a run to see what it forecast beside what then happened."));
  if (!hindsight) return fill(result, note("Loading what happened…"));
  const { errors } = hindsight;
  if (!errors.length) return fill(result, note("No reading of the time after this run is stored yet."));
  const every = Math.ceil(errors.length / ROWS);
  const bare = (kmh) => (kmh * units().perKm).toFixed(1);
  const row = ({ minute, speed_error_kmh, last_value_speed_error_kmh }) => [
    `${runClock(minute)}, +${minute} min`,
    bare(speed_error_kmh),
    bare(last_value_speed_error_kmh),
  ];
  fill(
    result,
    element("h3", {}, "How far off it was"),
    table(["At", "Forecast", "Last value"], errors.filter((_, rank) => (errors.length - 1 - rank) % every === 0).map(row)),
    note(`Mean speed error in ${units().speed} at the detectors. “Last value” assumes that nothing changes.`),
  );
}
