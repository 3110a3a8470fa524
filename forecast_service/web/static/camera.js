// What part of the plane a canvas shows, and moving it by mouse, touch and keyboard.

import { state, update } from "./state.js";

const MARGIN_PX = 36;
const MOST_SCALE = 2; // pixels a metre
const CLICK_PX = 5;
const KEY_STEP_PX = 60;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

export class Camera {
  constructor(canvas) {
    this.canvas = canvas;
  }

  /** The present view, with conversions between the plane and the canvas. */
  get view() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const { x, y, scale } = state.camera ?? this.fitted(state.roads.box);
    return {
      x,
      y,
      scale,
      width,
      height,
      px: (planeX) => (planeX - x) * scale + width / 2,
      py: (planeY) => (y - planeY) * scale + height / 2,
      box: {
        left: x - width / 2 / scale,
        right: x + width / 2 / scale,
        bottom: y - height / 2 / scale,
        top: y + height / 2 / scale,
      },
    };
  }

  fitted({ left, right, bottom, top }, leastSpan = 1000) {
    const room = (px) => Math.max(px - 2 * Math.min(MARGIN_PX, px / 10), 1);
    const across = room(this.canvas.clientWidth) / Math.max(right - left, leastSpan);
    const down = room(this.canvas.clientHeight) / Math.max(top - bottom, leastSpan / 2);
    return { x: (left + right) / 2, y: (bottom + top) / 2, scale: Math.min(across, down) };
  }

  pan(dx, dy) {
    const { x, y, scale } = this.view;
    update({ camera: { x: x - dx / scale, y: state.roads.isStrip ? y : y + dy / scale, scale } });
  }

  /** The point under `at` stays where it is. */
  zoom(factor, at) {
    const { x, y, scale, width, height } = this.view;
    const next = Math.min(Math.max(scale * factor, this.fitted(state.roads.box).scale / 2), MOST_SCALE);
    const shift = 1 / scale - 1 / next;
    const [dx, dy] = at ? [at.x - width / 2, at.y - height / 2] : [0, 0];
    const level = state.roads.isStrip ? state.roads.box.top : y - dy * shift;
    update({ camera: { x: x + dx * shift, y: level, scale: next } });
  }

  /** `choose` gets the canvas point of a click or a tap, or the middle when Enter is pressed. */
  listen(choose) {
    const on = (type, handle) =>
      this.canvas.addEventListener(type, (event) => state.roads && handle(event), { passive: false });
    const pointOf = (event) => ({ x: event.offsetX, y: event.offsetY });
    const pointers = new Map();
    let movedPx = 0;
    on("pointerdown", (event) => {
      this.canvas.setPointerCapture(event.pointerId);
      movedPx = pointers.size ? Infinity : 0;
      pointers.set(event.pointerId, pointOf(event));
    });
    on("pointermove", (event) => {
      const [last, now] = [pointers.get(event.pointerId), pointOf(event)];
      if (!last) return;
      const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
      pointers.set(event.pointerId, now);
      movedPx += apart(last, now);
      if (movedPx > CLICK_PX) this.pan((now.x - last.x) / pointers.size, (now.y - last.y) / pointers.size);
      if (other) this.zoom(apart(now, other) / (apart(last, other) || 1), middle(now, other));
    });
    on(
      "pointerup",
      (event) => pointers.delete(event.pointerId) && movedPx <= CLICK_PX && choose(pointOf(event)),
    );
    on("pointercancel", (event) => pointers.delete(event.pointerId));
    on("wheel", (event) => {
      event.preventDefault();
      this.zoom(2 ** (-event.deltaY / (event.deltaMode ? 10 : 300)), pointOf(event));
    });
    on("keydown", (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      const step = event.shiftKey ? KEY_STEP_PX / 10 : KEY_STEP_PX;
      if (ARROWS[event.key]) this.pan(...ARROWS[event.key].map((sign) => sign * step));
      else if ("+=-".includes(event.key)) this.zoom(event.key === "-" ? 1 / 1.5 : 1.5);
      else if (event.key === "0") update({ camera: null });
      else if (event.key === "Enter") choose({ x: this.view.width / 2, y: this.view.height / 2 });
      else return;
      event.preventDefault();
    });
  }
}

const apart = (one, other) => Math.hypot(one.x - other.x, one.y - other.y);
const middle = (one, other) => ({ x: (one.x + other.x) / 2, y: (one.y + other.y) / 2 });
