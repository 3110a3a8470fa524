// A what-if's time-space diagram beside the baseline's. It takes the place of the forecast's until it is closed.

import { caption, chart, positionAxis, speedMap, timeAxis } from "./charts.js";
import { INK } from "./colours.js";
import { byId } from "./dom.js";
import { state, update, watch } from "./state.js";
import { clockAfter, distance, inUnits, marker, speed } from "./words.js";

const target = byId("comparison");

export function startComparison() {
  byId("comparison-close").onclick = () => update({ comparison: null });
  watch(["comparison", "tab"], () => {
    const isShown = state.comparison && state.tab === "whatif";
    byId("comparison-view").hidden = !isShown;
    byId("time-space-view").hidden = isShown;
    byId("comparison-title").textContent = state.comparison?.name;
  });
  watch(["comparison", "units"], chart(target, figure));
}

function figure() {
  if (!state.comparison) return null;
  const { issued_at, diagram } = state.comparison;
  const { minutes, position_km, baseline_kmh, scenario_kmh, events_km, posted_km } = diagram;
  const clocks = minutes.map((minute) => clockAfter(issued_at, minute));
  // Each speed is the mean of the interval that ends at its minute, so the minutes are the columns' edges.
  const speeds = (kmh) => {
    const z = position_km.map((_, cell) => kmh.slice(1).map((row) => row[cell]));
    const where = (cell, at) => `${posted_km ? marker(1000 * posted_km[cell]) : distance(1000 * position_km[cell])} at ${clocks[at + 1]}`;
    const text = z.map((row, cell) => row.map((own, at) => `${speed(own)}<br>${where(cell, at)}`));
    return speedMap({ x: minutes, y: position_km.map((km) => inUnits(1000 * km)), z, text });
  };
  const time = timeAxis(issued_at, 0, minutes.at(-1), target.clientWidth / 2 - 50);
  // A label at the baseline's end would run into the first of the other diagram.
  const early = time.ticktext.map((text, at) => (time.tickvals[at] < 0.9 * minutes.at(-1) ? text : ""));
  const line = { color: INK.text, width: 1.5, dash: "dash" };
  const across = (y) => ({ type: "line", xref: "x2 domain", x0: 0, x1: 1, y0: y, y1: y, line });
  return {
    traces: [speeds(baseline_kmh), { ...speeds(scenario_kmh), xaxis: "x2" }],
    layout: {
      margin: { l: 24, r: 8, t: 22, b: 26 },
      xaxis: { ...time, ticktext: early, domain: [0, 0.46] },
      xaxis2: { ...time, domain: [0.54, 1], matches: "x" },
      yaxis: { ...positionAxis(position_km, posted_km), side: "right", anchor: "x2" },
      shapes: events_km.map((km) => across(inUnits(1000 * km))),
      annotations: [
        caption("Baseline", 0.5, { xref: "x domain" }),
        caption("With the change", 0.5, { xref: "x2 domain" }),
      ],
    },
  };
}
