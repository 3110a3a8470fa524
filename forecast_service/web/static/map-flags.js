// Flags on the map: a word or a number on a pole, with which a panel points at places.

import { INK } from "./colours.js";
import { gauge, onCanvas } from "./map-roads.js";
import { state } from "./state.js";

const FONT = "600 12px system-ui, sans-serif";
const HEIGHT_PX = 18;
const POLE_PX = 25;

/** Gives each `{spot, text}` its box. One that would hide an earlier one gets a longer pole. */
export function placeFlags(context, view, flags) {
  const { aside } = gauge(state.roads, view);
  const placed = [];
  context.font = FONT;
  for (const { spot, text } of flags.filter(({ spot }) => spot)) {
    const { x, y: footY } = onCanvas(view, spot, aside);
    const halfX = context.measureText(text).width / 2 + 6;
    let y = footY - POLE_PX;
    const hides = (other) => Math.abs(other.x - x) < other.halfX + halfX && Math.abs(other.y - y) < HEIGHT_PX;
    while (placed.some(hides)) y -= HEIGHT_PX + 2;
    placed.push({ text, x, y, halfX, footY });
  }
  return placed;
}

export function drawFlags(context, placed) {
  Object.assign(context, { font: FONT, textAlign: "center", fillStyle: INK.chosen });
  for (const { x, y, footY } of placed) context.fillRect(x - 1, y, 2, footY - y);
  for (const { text, x, y, halfX } of placed) {
    context.beginPath();
    context.roundRect(x - halfX, y - HEIGHT_PX / 2, 2 * halfX, HEIGHT_PX, 4);
    context.fillStyle = INK.chosen;
    context.fill();
    context.fillStyle = INK.ground;
    context.fillText(text, x, y + 1);
  }
}
