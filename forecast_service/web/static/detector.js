// One detector's readings over the fitted diagram.

import { get } from "./api.js";
import { AXIS, chart } from "./charts.js";
import { INK } from "./colours.js";
import { byId, element, fill, say } from "./dom.js";
import { shownRoad } from "./road-choice.js";
import { state, update, watch } from "./state.js";
import { count, detectorName, duration, speed, units } from "./words.js";

const choice = byId("detector");
const draw = chart(byId("detector-chart"), figure);
let diagram = null;
let problem = null;

export function startDetector() {
  choice.onchange = () => update({ detector: choice.value || null });
  watch(["run", "road", "jam", "detector"], listDetectors);
  watch(["run", "detector"], load);
  watch(["units"], show);
}

const chosen = () => state.run?.detectors.find(({ detector }) => detector === state.detector);

function listDetectors() {
  const way = shownRoad();
  const listed = (state.run?.detectors ?? []).filter(
    (own) => own.way === way || own.detector === state.detector,
  );
  listed.sort((one, other) => one.positionM - other.positionM);
  fill(
    choice,
    element("option", { value: "" }, "Choose, or click a dot on the map"),
    listed.map((own) =>
      element("option", { value: own.detector, selected: own.detector === state.detector }, detectorName(own)),
    ),
  );
}

async function load() {
  const { run, detector } = state;
  if (diagram?.detector !== detector) [diagram, problem] = [null, null];
  show();
  if (!chosen()) return;
  const path = `runs/${run.id}/detector-diagram?${new URLSearchParams({ detector })}`;
  const answer = await get(path).then(
    (found) => [found, null],
    (error) => [null, error.message],
  );
  if (run !== state.run || detector !== state.detector) return;
  [diagram, problem] = answer;
  show();
}

function show() {
  byId("detector-view").hidden = !chosen();
  if (chosen()) say(byId("detector-about"), problem ?? (diagram ? about() : "Loading the readings…"));
  draw();
}

function about() {
  const { state: health, reason } = chosen();
  const { capacity_vph, capacity_source, free_speed_kmh, hours, scale, earlier, last_hour } = diagram;
  return [
    { faulty: `Faulty: ${reason}.`, silent: "Silent for 20 minutes or more." }[health],
    earlier.flow_vph.length + last_hour.flow_vph.length
      ? `Dots: readings of the last ${duration(60 * hours)}, the last hour in yellow.`
      : `No reading of the last ${duration(60 * hours)} has both flow and speed.`,
    Math.abs(scale - 1) >= 0.02 && `Its flows are multiplied by ${scale.toFixed(2)} for the whole road.`,
    `Line: the model, with ${speed(free_speed_kmh)} free speed and ${count(capacity_vph)} veh/h capacity (${capacity_source}).`,
  ]
    .filter(Boolean)
    .join(" ");
}

function figure() {
  if (!diagram) return null;
  const trace = (name, style) => ({
    name,
    x: diagram[name].density_vpkm.map((density) => density / units().perKm),
    y: diagram[name].flow_vph,
    hoverinfo: "x+y",
    ...style,
  });
  const axis = (text) => ({ ...AXIS, rangemode: "tozero", title: { text, standoff: 4, font: { size: 12 } } });
  return {
    traces: [
      trace("earlier", { mode: "markers", marker: { size: 3, color: INK.chosen, opacity: 0.4 } }),
      trace("fitted", { mode: "lines", line: { color: INK.text, width: 1.5 } }),
      trace("last_hour", { mode: "markers", marker: { size: 6, color: INK.warning } }),
    ],
    layout: {
      margin: { l: 44, r: 4, t: 10, b: 36 },
      xaxis: axis(`Density, veh/${units().distance}`),
      yaxis: axis("Flow, veh/h"),
    },
  };
}
