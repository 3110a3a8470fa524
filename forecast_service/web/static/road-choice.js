// Choosing a road, and a place on it, without the map.

import { byId, element, fill } from "./dom.js";
import { describe, placeOf, wayName } from "./roads.js";
import { state, update, watch } from "./state.js";
import { counted, inUnits, units } from "./words.js";

/** The chosen carriageway; else the chosen or the worst jam's; else the longest. */
export function shownRoad() {
  const { roads, run, road, jam } = state;
  return (
    roads &&
    (roads.carriageways.get(road) ?? run?.roadOf(jam) ?? run?.roadOf(run.jams[0]?.jam) ?? roads.mainlines[0])
  );
}

export function listRoads(select) {
  const byName = new Intl.Collator("en", { numeric: true }).compare;
  const ways = (state.roads?.mainlines ?? []).toSorted(
    ({ longest: one }, { longest: other }) => !one.road - !other.road || byName(one.road, other.road),
  );
  fill(
    select,
    ways.map((way) => element("option", { value: way.number }, wayName(way))),
  );
}

export function startPlace() {
  const [road, position, junction] = ["place-road", "place-position", "place-junction"].map(byId);
  const junctions = () => state.roads?.carriageways.get(Number(road.value))?.junctions ?? [];
  const choose = (postedM) => {
    const way = state.roads.carriageways.get(Number(road.value));
    const spot =
      postedM === undefined ? state.roads.at(way, way.startM + way.lengthM / 2) : state.roads.atPosted(way, postedM);
    update({ road: way.number, place: placeOf(spot) });
  };
  road.onchange = () => choose();
  position.onchange = () => position.value && choose(position.valueAsNumber / inUnits(1));
  junction.onchange = () =>
    junction.value && update({ road: Number(road.value), place: placeOf(junctions()[junction.value]) });
  watch(["roads", "units"], () => listRoads(road));
  watch(["roads", "place", "units"], () => {
    const spot = state.roads?.find(state.place);
    road.value = (spot?.way.isMain ? spot.way : shownRoad())?.number;
    const option = (own, value) => {
      const selected = own.way === spot?.way && Math.abs(own.positionM - spot.positionM) < 2;
      return element("option", { value, selected }, own.name);
    };
    fill(junction, element("option", { value: "" }, "A junction or detector…"), junctions().map(option));
    const shownM = spot?.way.isMain ? (spot.way.isPosted ? spot.postedM : spot.positionM) : null;
    position.value = shownM === null ? "" : inUnits(Math.abs(shownM)).toFixed(2);
    byId("place").disabled = !state.roads;
    byId("place-unit").textContent = `At ${units().distance}`;
    byId("place-name").textContent = spot
      ? `${describe(spot)}, ${counted(spot.edge.lanes, "lane")}`
      : "Click a road, choose a jam, or give a position.";
    limitLanes();
  });
}

/** No more lanes can be blocked than the road has at the chosen place. */
export function limitLanes() {
  const spot = state.roads?.find(state.place);
  for (const lanes of document.querySelectorAll("input.blocks")) lanes.max = spot?.edge.lanes ?? "";
}

export function requireWritable() {
  if (!state.overview?.writable)
    throw new Error("Changes are off: the service was started without FORECAST_TOKEN.");
}

/** The chosen place as the API takes it. Throws what stands in the way of a change there. */
export function placeToChange() {
  const spot = state.roads?.find(state.place);
  requireWritable();
  if (!spot) throw new Error("Choose a place first: click a road, or give a position.");
  return { edge: spot.edge.edge, offset_m: spot.offsetM };
}
