// The map's words: jams, roads and junctions, in that order of right to the room, and a scale.

import { INK } from "./colours.js";
import { gauge, onCanvas } from "./map-roads.js";
import { isWithin } from "./roads.js";
import { state } from "./state.js";
import { inUnits, marker, shortName, units } from "./words.js";

const FONT = "system-ui, sans-serif";
const JUNCTIONS_FROM_SCALE = 0.006; // pixels a metre
const NAMED_FROM_PX = 110; // the length of a road that gets its number
const SCALE_PX = 44; // kept free at the bottom
const REPEAT_PX = 260;
const PX_A_JAM = 90; // of the map's width, for each jam that is named

export function drawLabels(context, view, frame, covered, flags) {
  const { roads } = state;
  const label = labeller(context, view, [...flags]);
  const clear = 1.6 * gauge(roads, view).width + (roads.isStrip ? 0 : 9);
  for (const head of jamHeads(view, frame)) {
    const ground = head.jam === state.jam ? INK.chosen : INK.text;
    label(`Jam ${head.jam}`, head, roads.side * clear, { ground, ink: INK.ground });
  }
  if (roads.isStrip) {
    drawSlantedNames(context, view);
    drawRuler(context, view);
    return;
  }
  for (const way of roads.mainlines.filter(({ lengthM }) => lengthM * view.scale >= NAMED_FROM_PX)) {
    for (const share of [0.02, 0.98, 0.3, 0.7]) {
      const spot = roads.at(way, way.startM + share * way.lengthM);
      label(shortName({ name: spot.edge.road }), spot, roads.side * clear, {
        ground: INK.line,
        ink: INK.text,
        covered,
      });
    }
  }
  const named = roads.junctions.filter((junction) => !junction.is_detector);
  for (const junction of view.scale < JUNCTIONS_FROM_SCALE ? [] : named.length ? named : roads.junctions) {
    for (const side of [-roads.side, roads.side])
      label(shortName(junction), junction, side * clear, { ink: INK.muted, covered });
  }
  if (view.scale >= JUNCTIONS_FROM_SCALE) {
    for (const [text, spot] of markers(view)) label(text, spot, roads.side * clear, { ink: INK.muted, covered });
  }
  drawScale(context, view);
}

/** The round posted positions in view, each with its spot. */
function markers(view) {
  const { roads } = state;
  const stepM = Math.max(roundStep(view.scale / 1.5).step, 0.5) / inUnits(1);
  const found = [];
  for (const { row, posted_m, length_m } of roads.mainlines.flatMap(({ edges }) => edges)) {
    if (posted_m === null) continue;
    for (let atM = stepM * Math.ceil(posted_m / stepM); atM < posted_m + length_m; atM += stepM) {
      const spot = roads.locate(row, atM - posted_m);
      if (isWithin(view.box, spot)) found.push([marker(atM).replace(/\.0$/, ""), spot]);
    }
  }
  return found;
}

/** Those in view of the worst jams, and the chosen one's. */
function jamHeads(view, frame) {
  if (!frame) return [];
  const heads = state.run
    .frontsAt(frame.minute)
    .filter((front) => front.kind === "head" && isWithin(view.box, front));
  const byJam = new Map(heads.map((head) => [head.jam, head]));
  const jams = new Set([state.jam, ...state.run.jams.map(({ jam }) => jam)]);
  return [...jams].flatMap((jam) => byJam.get(jam) ?? []).slice(0, view.width / PX_A_JAM);
}

function drawSlantedNames(context, view) {
  Object.assign(context, { fillStyle: INK.muted, font: `12px ${FONT}`, textAlign: "left" });
  let lastX = -Infinity;
  for (const junction of state.roads.junctions) {
    const { x, y } = onCanvas(view, junction, -26);
    if (Math.abs(x - lastX) < 16) continue;
    context.save();
    context.translate(x, y);
    context.fillRect(0, 2, 1, 8);
    context.rotate(-1.2);
    context.fillText(shortName(junction), 2, 0);
    context.restore();
    lastX = x;
  }
}

/** Gives a function that writes beside a spot, unless that would hide a label or `covered`, or repeat one nearby. */
function labeller(context, view, taken) {
  return (name, spot, asidePx, { ground, ink, covered }) => {
    const anchor = onCanvas(view, spot, asidePx);
    if (
      !name ||
      !(anchor.x > 0 && anchor.x < view.width && anchor.y > 0 && anchor.y < view.height - SCALE_PX)
    )
      return;
    context.font = `${ground ? "600 " : ""}12px ${FONT}`;
    const [halfX, halfY] = [context.measureText(name).width / 2 + 5, 9];
    const x = anchor.x + Math.sign(asidePx) * halfX * Math.sin(spot.heading);
    const y = anchor.y + Math.sign(asidePx) * halfY * Math.cos(spot.heading);
    const clashes = (other) =>
      (Math.abs(other.x - x) < other.halfX + halfX + 3 && Math.abs(other.y - y) < 2 * halfY + 3) ||
      (other.name === name && Math.hypot(other.x - x, other.y - y) < REPEAT_PX);
    if (x < halfX || x > view.width - halfX || taken.some(clashes)) return;
    if (covered?.touches(x - halfX, y - halfY, x + halfX, y + halfY)) return;
    taken.push({ name, x, y, halfX });
    context.beginPath();
    context.roundRect(x - halfX, y - halfY, 2 * halfX, 2 * halfY, 4);
    context.fillStyle = ground ?? `${INK.ground}b0`;
    context.fill();
    Object.assign(context, { fillStyle: ink, textAlign: "center" });
    context.fillText(name, x, y + 1);
  };
}

/** A round number of kilometres or miles that takes up to 120 pixels. */
function roundStep(pxAMetre) {
  const most = inUnits(120 / pxAMetre);
  const power = 10 ** Math.floor(Math.log10(most));
  const step = power * [5, 2, 1].find((digit) => digit * power <= most * 1.000001);
  return { step, px: (120 * step) / most };
}

function drawScale(context, view) {
  const { step, px } = roundStep(view.scale * Math.cosh(view.y / 6_378_137)); // Mercator stretches the ground
  Object.assign(context, { fillStyle: INK.muted, font: `11px ${FONT}`, textAlign: "left" });
  context.fillRect(14, view.height - 14, px, 2);
  context.fillText(`${Number(step.toPrecision(1))} ${units().distance}`, 14, view.height - 23);
}

function drawRuler(context, view) {
  const { step, px } = roundStep(view.scale);
  const y = Math.min(view.py(state.roads.box.bottom) + 80, view.height - 50);
  Object.assign(context, { fillStyle: INK.muted, font: `11px ${FONT}`, textAlign: "center" });
  for (let tick = Math.ceil((view.box.left * view.scale) / px); view.px(0) + tick * px < view.width; tick++) {
    context.fillRect(view.px(0) + tick * px, y, 1, 6);
    context.fillText(
      `${Number(Math.abs(tick * step).toFixed(3))} ${units().distance}`,
      view.px(0) + tick * px,
      y + 16,
    );
  }
  context.fillText("Traffic drives to the right →", view.width / 2, y + 38);
}
