// What is drawn over the roads: heads and tails, incidents, detectors and the chosen place.

import { INK } from "./colours.js";
import { gauge, onCanvas } from "./map-roads.js";
import { isWithin } from "./roads.js";
import { state } from "./state.js";
import { needsPlace } from "./tabs.js";

const DETECTORS_FROM_SCALE = 0.008; // pixels a metre
const RAMP_DETECTORS_FROM_SCALE = 0.05;
const FRONTS_FROM_SCALE = 0.004;
const REACH_PX = 6;

// Outlines in pixels, with the traffic going along x.
const SHAPES = {
  head: [[-2, -9], [2, -9], [2, 9], [-2, 9]],
  tail: [[-9, -7], [3, 0], [-9, 7]],
  incident: [[0, -11], [11, 0], [0, 11], [-11, 0]],
};

export function drawMarks(context, view, frame) {
  const { roads, run } = state;
  const { width, aside } = gauge(roads, view);
  const size = roads.isStrip ? 2 : Math.min(0.55 + width / 8, 1.3);
  const mark = (front, fill, edge) =>
    polygon(context, onCanvas(view, front, aside), SHAPES[front.kind], front.heading, size, fill, edge);
  const isClose = roads.isStrip || view.scale >= FRONTS_FROM_SCALE;
  const frontsAt = (minute) =>
    run?.frontsAt(minute).filter((front) => isClose || front.jam === state.jam) ?? [];
  for (const front of frame?.minute === 0 ? frontsAt(run.laterMinute) : []) {
    if (front.kind === "tail" && front.probability >= 0.5) mark(front, INK.ground, INK.text);
  }
  for (const front of frontsAt(frame?.minute))
    mark(front, front.probability >= 0.5 ? INK.text : INK.muted, INK.ground);
  for (const { edge, offset_m } of state.pinned ? [] : state.incidents.filter((own) => own.state === "active")) {
    const spot = roads.find({ edge, offsetM: offset_m });
    if (spot) drawIncident(context, onCanvas(view, spot, aside));
  }
  const chosen = needsPlace() && roads.find(state.place);
  if (chosen) ring(context, onCanvas(view, chosen, aside), 13);
}

/** With their canvas points. They show beside the road while the panel on trust is open. */
function shownDetectors(view) {
  const { roads, run, tab } = state;
  if (!run || tab !== "trust") return [];
  const { width, aside } = gauge(roads, view);
  const isClose = roads.isStrip || view.scale >= DETECTORS_FROM_SCALE;
  const isShown = (own) =>
    isClose && (own.way?.isMain || roads.isStrip || view.scale >= RAMP_DETECTORS_FROM_SCALE);
  return run.detectors
    .filter((own) => isWithin(view.box, own) && (isShown(own) || own.detector === state.detector))
    .map((own) => ({
      ...own,
      ...onCanvas(view, own, aside + roads.side * (own.way?.isMain ? width / 2 + 7 : 6)),
    }));
}

export function detectorAt(view, point) {
  return shownDetectors(view).find(({ x, y }) => Math.hypot(x - point.x, y - point.y) <= REACH_PX);
}

export function drawDetectors(context, view) {
  for (const detector of shownDetectors(view)) drawDetector(context, detector);
}

function drawDetector(context, { x, y, state: health, detector }) {
  context.beginPath();
  if (health === "faulty") {
    for (const sign of [-1, 1]) {
      context.moveTo(x - 3.5, y - 3.5 * sign);
      context.lineTo(x + 3.5, y + 3.5 * sign);
    }
  } else context.arc(x, y, health === "ok" ? 1 : 3, 0, 2 * Math.PI);
  Object.assign(context, { strokeStyle: health === "ok" ? "#52657a" : INK.warning, lineWidth: 1.8 });
  context.stroke();
  if (detector === state.detector) ring(context, { x, y }, 9);
}

function drawIncident(context, point) {
  polygon(context, point, SHAPES.incident, 0, 1, INK.warning, INK.ground);
  Object.assign(context, { fillStyle: INK.ground, font: "bold 13px sans-serif", textAlign: "center" });
  context.fillText("!", point.x, point.y + 1);
}

function polygon(context, { x, y }, corners, heading, size, fillStyle, strokeStyle) {
  context.save();
  context.translate(x, y);
  context.rotate(-heading);
  context.beginPath();
  for (const [along, across] of corners) context.lineTo(size * along, size * across);
  context.closePath();
  Object.assign(context, { fillStyle, strokeStyle, lineWidth: 1.5, lineJoin: "round" });
  context.fill();
  context.stroke();
  context.restore();
}

function ring(context, { x, y }, radius) {
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(context, { strokeStyle: INK.chosen, lineWidth: 2.5 });
  context.stroke();
}
