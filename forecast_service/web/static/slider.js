// The time slider: from the measured last hour, through the issue time, to the horizon.

import { byId } from "./dom.js";
import { state, update, watch } from "./state.js";
import { duration, runClock } from "./words.js";

const FRAME_MS = 600;

const [slider, play] = [byId("slider"), byId("play")];
let playing = null;

export function startSlider() {
  slider.oninput = () => goTo(state.run.frames[slider.valueAsNumber].minute);
  byId("to-now").onclick = () => goTo(0);
  play.onclick = () => setPlaying(!playing);
  watch(["run", "minute", "hindsight", "shows"], show);
}

/** The speeds on the map: the run's at the chosen minute, or in looking back, those then measured. */
export function shownFrame() {
  const { run, minute, hindsight, shows } = state;
  const frame = run?.frameAt(minute);
  const measured = shows === "measured" && hindsight?.runId === run?.id ? hindsight?.frames : null;
  return measured?.find((own) => own.minute === frame.minute) ?? frame;
}

function goTo(minute) {
  setPlaying(false);
  update({ minute });
}

function setPlaying(wanted) {
  clearInterval(playing);
  playing = wanted ? setInterval(step, FRAME_MS) : null;
  play.textContent = wanted ? "Pause" : "Play";
}

function step() {
  const frames = state.run?.frames;
  if (frames) update({ minute: frames[(slider.valueAsNumber + 1) % frames.length].minute });
}

function show() {
  const { run } = state;
  byId("timeline").disabled = !run;
  byId("moment").hidden = !run;
  if (!run) return;
  const frame = run.frameAt(state.minute);
  const { minute } = frame;
  const span = duration(Math.abs(minute));
  const ahead = shownFrame() === frame ? `Forecast, ${span} ahead` : `Measured, ${span} later`;
  const present = state.pinned ? "State at the issue time" : "Latest state";
  const kind = minute < 0 ? `Measured, ${span} earlier` : minute > 0 ? ahead : present;
  slider.max = run.frames.length - 1;
  slider.value = run.frames.indexOf(frame);
  slider.ariaValueText = `${runClock(minute)}, ${kind}`;
  slider.parentElement.style.setProperty("--now", run.frames.indexOf(run.forecast[0]) / slider.max);
  byId("moment-clock").textContent = runClock(minute);
  byId("moment-kind").textContent = kind;
  byId("slider-from").textContent = `${runClock(run.frames[0].minute)} measured`;
  byId("slider-now").textContent = runClock(0);
  byId("slider-to").textContent = `forecast ${runClock(run.horizon)}`;
}
