// What the page knows and shows. Views watch the keys that they draw.

export const state = {
  overview: null, // the service's clock, settings and latest run
  roads: null,
  run: null,
  incidents: [], // the open ones that may cause a queue within a day
  signs: [], // the run's messages
  accuracy: null,
  trouble: null, // why the last refresh failed
  comparison: null, // the finished what-if
  ramp: null, // the place of the ramp that the what-if's form is about
  plans: [], // the newest response to each open incident
  incident: null, // the one whose plans are shown
  bottlenecks: null,
  hindsight: null, // what was measured after the pinned run
  shows: "forecast", // or "measured": which of the two the map has

  // The view, which address.js keeps in the URL.
  pinned: null, // the id of a stored run to look back at; null follows the latest
  minute: 0,
  jam: null,
  road: null, // a carriageway's number
  place: null, // {edge, offsetM}, where edge is an id
  detector: null,
  tab: "trust",
  units: "kmh",
  camera: null, // {x, y, scale}; null fits the whole network
};

const watchers = [];

export function watch(keys, render) {
  watchers.push({ keys, render });
}

export function update(changes) {
  const changed = Object.keys(changes).filter((key) => state[key] !== changes[key]);
  Object.assign(state, changes);
  for (const { keys, render } of watchers) {
    if (keys.some((key) => changed.includes(key))) render();
  }
}
