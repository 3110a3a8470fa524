// The map, or the strip diagram of a network that has no coordinates.

import { Camera } from "./camera.js";
import { JAM_KMH, SCALE, TOP_KMH } from "./colours.js";
import { byId, element, fill, say } from "./dom.js";
import { drawFlags, placeFlags } from "./map-flags.js";
import { drawLabels } from "./map-labels.js";
import { detectorAt, drawDetectors, drawMarks } from "./map-marks.js";
import { drawRoads, gauge, onCanvas, roadAt } from "./map-roads.js";
import { credit, drawTiles } from "./map-tiles.js";
import { boxAround, placeOf } from "./roads.js";
import { shownFrame } from "./slider.js";
import { state, update, watch } from "./state.js";
import { needsPlace } from "./tabs.js";
import { speed, units } from "./words.js";

const AROUND_A_JAM = 5000; // the least span of the plane that is shown
const FILLED = 0.8;

const canvas = byId("map");
const camera = new Camera(canvas);
const layers = [];
const flagLists = [];
let due = false;

export function startMap() {
  camera.listen(choose);
  byId("zoom-in").onclick = () => state.roads && camera.zoom(1.6);
  byId("zoom-out").onclick = () => state.roads && camera.zoom(1 / 1.6);
  byId("zoom-all").onclick = () => update({ camera: null });
  new ResizeObserver(redraw).observe(canvas);
  watch(
    ["roads", "run", "minute", "camera", "jam", "place", "detector", "tab", "incidents", "units", "hindsight", "shows"],
    redraw,
  );
  watch(["roads", "run", "units"], showLegend);
}

/**
 * Adds marks to the map, drawn anew when one of `keys` of the state changes.
 * `draw` gets the canvas context, and a function from a spot of the roads to its point on the canvas.
 */
export function addMarks(keys, draw) {
  layers.push(draw);
  watch(keys, redraw);
}

/** Adds flags likewise. `list` gives them as `{spot, text}`, and the map's labels make way. */
export function addFlags(keys, list) {
  flagLists.push(list);
  watch(keys, redraw);
}

export function zoomTo(spots) {
  if (!spots.length) return;
  const { x, y, scale } = camera.fitted(boxAround(spots), AROUND_A_JAM);
  update({ camera: { x, y, scale: FILLED * scale } });
}

function choose(point) {
  const detector = detectorAt(camera.view, point);
  if (detector) return update({ detector: detector.detector });
  const spot = roadAt(camera.view, state.roads, point);
  if (!spot) return;
  const road = spot.way.isMain ? spot.way.number : state.road;
  update({ place: placeOf(spot), road, tab: needsPlace() ? state.tab : "whatif" });
}

function redraw() {
  if (!due) requestAnimationFrame(draw);
  due = true;
}

function draw() {
  due = false;
  const { roads, run, overview } = state;
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((px) =>
    Math.round(px * devicePixelRatio),
  );
  Object.assign(canvas, { width, height }); // which also clears it
  if (!roads) return;
  const [context, view, frame] = [canvas.getContext("2d"), camera.view, shownFrame()];
  context.scale(devicePixelRatio, devicePixelRatio);
  context.textBaseline = "middle";
  if (overview.tiles_url && !roads.isStrip) drawTiles(context, view, overview.tiles_url, redraw);
  const covered = drawRoads(context, view, roads, run, frame);
  drawDetectors(context, view);
  const flags = placeFlags(context, view, flagLists.flatMap((list) => list()));
  drawLabels(context, view, frame, covered, flags);
  drawMarks(context, view, frame);
  const { aside } = gauge(roads, view);
  for (const layer of layers) {
    context.save();
    layer(context, (spot, besidePx = 0) => onCanvas(view, spot, aside + roads.side * besidePx));
    context.restore();
  }
  drawFlags(context, flags);
}

function showLegend() {
  const { roads, run, overview } = state;
  byId("map-title").textContent = roads?.isStrip ? "Strip diagram" : "Map";
  say(byId("attribution"), roads && !roads.isStrip && overview.tiles_url && credit(overview.tiles_url));
  byId("later-tail").textContent = `Tail in ${run?.laterMinute ?? 30} min`;
  byId("scale").style.background =
    `linear-gradient(90deg, ${SCALE.map(([at, colour]) => `${colour} ${100 * at}%`)})`;
  const ticks = [0, JAM_KMH / 2, JAM_KMH].map((kmh) => {
    const tick = element("span", {}, String(Math.round(kmh * units().perKm)));
    tick.style.left = `${(100 * kmh) / TOP_KMH}%`;
    return tick;
  });
  fill(byId("scale"), ticks);
  byId("scale-top").textContent = `${speed(TOP_KMH)} or more`;
}
