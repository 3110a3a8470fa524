// The time-space diagram of one carriageway: the measured hour and the forecast, with the fronts.

import { caption, chart, plain, positionAxis, speedMap, timeAxis } from "./charts.js";
import { INK, UNMEASURED, shade } from "./colours.js";
import { byId } from "./dom.js";
import { listRoads, shownRoad } from "./road-choice.js";
import { post } from "./roads.js";
import { state, update, watch } from "./state.js";
import { distance, inUnits, marker, runClock, shortName, speed } from "./words.js";

const AROUND_A_JAM_M = 12_000;
const NAME_PX = 17;
const TWO_NAMED_PX = 450; // in less, the names would hide the forecast that is beside what happened

const target = byId("time-space");

export function startTimeSpace() {
  const choice = byId("time-space-road");
  choice.onchange = () => update({ road: Number(choice.value) });
  watch(["roads", "units"], () => listRoads(choice));
  watch(["roads", "run", "road", "jam", "units"], () => (choice.value = shownRoad()?.number));
  watch(["run"], () => (target.hidden = !state.run));
  watch(["run", "hindsight", "road", "jam", "units"], chart(target, figure));
}

function figure() {
  const [{ run }, way] = [state, shownRoad()];
  if (!run || !way) return null;
  const fronts = run.fronts.filter((front) => front.way === way);
  const rangeM = span(
    way,
    fronts.filter((front) => front.jam === state.jam),
  );
  const past = state.hindsight?.runId === run.id && state.hindsight;
  const [range, from] = [rangeM.map(inUnits), past ? -15 : -60];
  const points = way.points.filter(({ positionM }) => positionM >= rangeM[0] && positionM <= rangeM[1]);
  const postedKm = points.map(({ row, positionM }) => {
    const { posted_m, position_m } = state.roads.edges[row];
    return posted_m === null ? null : (posted_m + positionM - position_m) / 1000;
  });
  const isNarrow = past && target.clientWidth < TWO_NAMED_PX;
  const names = isNarrow ? [] : junctionNames(way, rangeM);
  const across = (y) => ({
    xref: "paper",
    x0: 0,
    x1: 1,
    y0: y,
    y1: y,
    line: { color: "#ffffff30", width: 1 },
  });
  const now = { x0: 0, x1: 0, yref: "paper", y0: 0, y1: 1, line: { color: INK.text, width: 2 } };
  const before = run.measured.filter(({ minute }) => minute > from);
  const lines = tracks(fronts).flatMap(frontTraces);
  const time = timeAxis(run.issuedAt, from, run.horizon, (target.clientWidth - 160) / (past ? 2 : 1));
  const positionsKm = points.map(({ positionM }) => positionM / 1000);
  const made = {
    traces: [speeds(way, before, from, "measured"), speeds(way, run.forecast.slice(1), 0, "forecast"), ...lines],
    layout: {
      uirevision: `${way.number} ${state.jam} ${state.units} ${state.pinned}`,
      margin: { l: 24, r: 8, t: 22, b: 26 },
      plot_bgcolor: INK.unmeasured,
      xaxis: time,
      yaxis: { ...positionAxis(positionsKm, postedKm), range, side: "right" },
      shapes: [now, ...names.map(({ y }) => across(y))].map((shape) => ({ type: "line", ...shape })),
      annotations: [
        past ? caption("What happened", run.horizon / 2, { xref: "x2" }) : caption("Measured", from / 2),
        caption("Forecast", run.horizon / 2),
        ...names.map((name) => ({ ...name, x: 0, xref: "paper", xanchor: "left", showarrow: false })),
      ],
    },
  };
  if (!past) return made;
  // Beside the forecast go the speeds that were then measured, under the same forecast fronts.
  const happened = { ...speeds(way, [...before, ...past.frames], from, "measured"), name: "happened" };
  const overlaid = lines.filter(({ fill }) => !fill).map((line) => ({ ...line, name: undefined }));
  made.traces.push(...[happened, ...overlaid].map((trace) => ({ ...trace, xaxis: "x2" })));
  made.layout.shapes.push({ type: "line", ...now, xref: "x2" });
  made.layout.yaxis.anchor = "x2";
  const gap = isNarrow ? 0.05 : 0.02;
  made.layout.xaxis = { ...time, domain: [0, 0.5 - gap] };
  made.layout.xaxis2 = { ...time, domain: [0.5 + gap, 1], matches: "x" };
  return made;
}

/** The whole carriageway, or the part around the chosen jam. */
function span({ startM, lengthM }, fronts) {
  const places = fronts.map((front) => front.positionM);
  if (!places.length) return [startM, startM + lengthM];
  return [
    Math.max(Math.min(...places) - AROUND_A_JAM_M, startM),
    Math.min(Math.max(...places) + AROUND_A_JAM_M / 2, startM + lengthM),
  ];
}

/** As many as there is room for. */
function junctionNames(way, [fromM, toM]) {
  const roomM = ((toM - fromM) * NAME_PX) / (target.clientHeight - 48);
  const names = [];
  let lastM = fromM - roomM / 2;
  for (const junction of way.junctions) {
    const { positionM } = junction;
    if (positionM - lastM < roomM || positionM > toM - roomM / 2) continue;
    const text = plain(shortName(junction));
    names.push({
      text,
      y: inUnits(positionM),
      font: { color: INK.text, size: 11 },
      bgcolor: `${INK.ground}b0`,
      borderpad: 0,
    });
    lastM = positionM;
  }
  return names;
}

function speeds(way, frames, fromMinute, kind) {
  const [y, z, text] = [[inUnits(way.startM)], [], []];
  const clocks = frames.map(({ minute }) => runClock(minute));
  for (const { cells, firstCell, position_m, posted_m, length_m, row } of way.edges) {
    for (let cell = 0; cell < cells; cell++) {
      const endM = position_m + ((cell + 1) * length_m) / cells;
      const kmh = frames.map((frame) => frame.kmh[firstCell + cell]);
      const where = posted_m === null ? distance(endM) : marker(posted_m + endM - position_m);
      y.push(inUnits(endM));
      z.push(kmh.map((own) => (own === UNMEASURED ? null : shade(own, state.run.freeKmh[row]))));
      text.push(kmh.map((own, at) => `${speed(own)} ${kind}<br>${where}, up to ${clocks[at]}`));
    }
  }
  return { ...speedMap({ x: [fromMinute, ...frames.map(({ minute }) => minute)], y, z, text }), name: kind };
}

/** Lists of the same front at successive minutes. */
function tracks(fronts) {
  const [all, open] = [[], new Map()];
  for (const front of fronts) {
    const key = `${front.jam} ${front.kind}`;
    const lastMinute = open.get(key)?.at(-1).minute;
    if (lastMinute === front.minute) continue;
    if (lastMinute !== front.minute - 1) all.push(open.set(key, []).get(key));
    open.get(key).push(front);
  }
  return all;
}

function frontTraces(track) {
  const { jam, kind } = track[0];
  const x = track.map(({ minute }) => minute);
  const y = (shiftM) => track.map((front) => inUnits(front.positionM + shiftM(front)));
  const range = {
    x: [...x, ...x.toReversed()],
    y: [...y((front) => -front.behind_m), ...y((front) => front.ahead_m).reverse()],
    fill: "toself",
    fillcolor: "#ffffff38",
    line: { width: 0 },
    hoverinfo: "skip",
  };
  const line = {
    x,
    y: y(() => 0),
    line: { color: "#ffffff", width: 2, dash: kind === "head" ? "dot" : "solid" },
    text: track.map(
      (front) => `Jam ${jam}, ${kind}<br>${post(front) || distance(front.positionM)} at ${runClock(front.minute)}`,
    ),
    hoverinfo: "text",
  };
  const casing = { x, y: line.y, line: { color: `${INK.ground}a0`, width: 4 }, hoverinfo: "skip" };
  return [{ ...range, name: `${kind} range` }, casing, { ...line, name: kind }].map((trace) => ({
    mode: "lines",
    ...trace,
  }));
}
