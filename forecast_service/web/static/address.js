// Keeps the view in the URL's fragment, which a browser never sends to a server.

import { keepToken } from "./api.js";
import { state, update, watch } from "./state.js";
import { isTab } from "./tabs.js";

const FIRST_TAB = "trust";
const UNITS = ["kmh", "mph"];
const WRITE_AFTER_MS = 200; // browsers limit how often the history may change

export function startAddress() {
  let timer;
  read();
  addEventListener("hashchange", read);
  watch(["pinned", "minute", "jam", "road", "place", "detector", "tab", "units", "camera"], () => {
    clearTimeout(timer);
    timer = setTimeout(write, WRITE_AFTER_MS);
  });
}

/** The server writes them into the page, so that they hold from the first figure on. */
const usualUnits = () => document.documentElement.dataset.units;

function read() {
  const given = new URLSearchParams(location.hash.slice(1));
  const whole = (key) => (/^-?\d{1,9}$/.test(given.get(key)) ? Number(given.get(key)) : null);
  const [x, y, scale] = (given.get("map") ?? "").split("_").map(Number);
  if (given.get("token")) keepToken(given.get("token"));
  update({
    pinned: whole("run") > 0 ? whole("run") : null,
    minute: whole("minute") ?? 0,
    jam: whole("jam"),
    road: whole("road"),
    place: given.get("edge") ? { edge: given.get("edge"), offsetM: Math.max(whole("offset") ?? 0, 0) } : null,
    detector: given.get("detector"),
    tab: isTab(given.get("tab")) ? given.get("tab") : FIRST_TAB,
    units: UNITS.includes(given.get("units")) ? given.get("units") : usualUnits(),
    camera: Math.abs(x) < 1e9 && Math.abs(y) < 1e9 && scale > 1e-6 && scale < 100 ? { x, y, scale } : null,
  });
  write();
}

function write() {
  const { pinned, minute, jam, road, place, detector, tab, units, camera } = state;
  const view = {
    run: pinned,
    minute: minute || null,
    jam,
    road,
    edge: place?.edge,
    offset: place && Math.round(place.offsetM),
    detector,
    tab: tab === FIRST_TAB ? null : tab,
    units: units === usualUnits() ? null : units,
    map: camera && [Math.round(camera.x), Math.round(camera.y), camera.scale.toPrecision(4)].join("_"),
  };
  const fragment = String(new URLSearchParams(Object.entries(view).filter(([, value]) => value != null)));
  history.replaceState(null, "", location.pathname + (fragment && `#${fragment}`));
}
