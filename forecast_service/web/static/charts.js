// What the charts share. Plotly is large, so it is fetched only once the map is up and a chart is due.

import { INK, SCALE, TOP_KMH } from "./colours.js";
import { clockAfter, units } from "./words.js";

const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "autosize" };
const LAYOUT = {
  paper_bgcolor: "transparent",
  plot_bgcolor: "transparent",
  font: { color: INK.muted, family: "system-ui, sans-serif", size: 12 },
  hoverlabel: { bgcolor: INK.ground, bordercolor: INK.line, font: { color: INK.text } },
  showlegend: false,
  dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger must scroll the page
};

export const AXIS = { gridcolor: INK.line, linecolor: INK.line, zeroline: false, automargin: true };

let loading = null;

function plotly() {
  loading ??= new Promise((onload, refuse) => {
    const onerror = () => {
      loading = null;
      refuse(new Error("The chart library could not be loaded."));
    };
    document.head.append(
      Object.assign(document.createElement("script"), { src: "static/plotly.min.js", onload, onerror }),
    );
  });
  return loading;
}

/** Gives a function that draws in `target`. `figure` gives its traces and layout, or null to draw nothing. */
export function chart(target, figure) {
  async function draw() {
    if (!target.clientWidth) return; // hidden; it is drawn when it gets a size
    try {
      await plotly();
    } catch (error) {
      target.dataset.message = error.message;
      return;
    }
    delete target.dataset.message;
    const [made, size] = [figure(), { width: target.clientWidth, height: target.clientHeight }];
    if (!made || !size.width) return Plotly.purge(target);
    await Plotly.react(target, made.traces, { ...LAYOUT, ...size, ...made.layout }, CONFIG);
  }
  let timer;
  const drawSoon = () => {
    clearTimeout(timer);
    timer = setTimeout(draw, 50); // after the map, and once for a burst of changes
  };
  target.dataset.message = "Loading the chart…";
  new ResizeObserver(drawSoon).observe(target);
  return drawSoon;
}

/** Plotly reads tags and entities in its texts. */
export const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

/** Speeds in km/h by position and time. `text` is what a pointer shows. */
export function speedMap({ x, y, z, text }) {
  const scale = { colorscale: SCALE, zmin: 0, zmax: TOP_KMH, showscale: false };
  return { type: "heatmap", x, y, z, text, ...scale, hoverinfo: "text", hoverongaps: false };
}

/** An axis in minutes from `start`, labelled with the clock. */
export function timeAxis(start, from, to, widthPx) {
  const step = [5, 10, 15, 30, 60, 120, 240].find((minutes) => (to - from) / minutes <= widthPx / 70) ?? 360;
  const tickvals = [];
  for (let minute = Math.ceil(from / step) * step; minute <= to; minute += step) tickvals.push(minute);
  const ticktext = tickvals.map((minute) => clockAfter(start, minute));
  return { ...AXIS, range: [from, to], tickvals, ticktext, tickangle: 0, ticks: "outside", showgrid: false };
}

/** An axis of positions along a road. Given some and their posted ones, in km, it is labelled with those. */
export function positionAxis(positionsKm, postedKm) {
  const axis = { ...AXIS, ticksuffix: ` ${units().distance}`, showgrid: false };
  if (!postedKm?.some((km) => km !== null)) return axis;
  const { perKm, distance } = units();
  const span = perKm * (positionsKm.at(-1) - positionsKm[0]);
  const step = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20].find((own) => span / own <= 8) ?? 50;
  const [tickvals, ticktext] = [[], []];
  for (let at = 1; at < postedKm.length; at++) {
    if (postedKm[at - 1] === null || postedKm[at] === null) continue;
    const [from, to] = [at - 1, at].map((own) => perKm * Math.abs(postedKm[own]));
    const tick = step * Math.floor(Math.max(from, to) / step);
    const text = `${Number(tick.toFixed(1))} ${distance}`;
    const isReset = Math.abs(postedKm[at] - postedKm[at - 1]) > 1;
    if (tick <= Math.min(from, to) || isReset || text === ticktext.at(-1)) continue;
    const share = (tick - from) / (to - from);
    tickvals.push(perKm * (positionsKm[at - 1] + share * (positionsKm[at] - positionsKm[at - 1])));
    ticktext.push(text);
  }
  return { ...axis, tickvals, ticktext };
}

export function caption(text, x, more = {}) {
  return {
    text,
    x,
    y: 1,
    yref: "paper",
    yanchor: "bottom",
    showarrow: false,
    font: { color: INK.text },
    ...more,
  };
}
