// The network's layout, arranged for drawing: each carriageway is one line, cut where its cells end.

import { between, distance, marker, roadName } from "./words.js";

const JUNCTION_REACH_M = 15_000;

/** Columns as a list of objects. */
export function rows(columns) {
  const entries = Object.entries(columns);
  return entries[0][1].map((_, row) => {
    const made = {};
    for (const [name, values] of entries) made[name] = values[row];
    return made;
  });
}

export class Roads {
  constructor(layout) {
    this.id = layout.network_id;
    this.isStrip = layout.plane === "strip";
    this.side = layout.drives_on === "left" ? -1 : 1;
    this.edges = rows(layout.edges);
    this.byId = new Map(this.edges.map((edge) => [edge.edge, edge]));
    this.carriageways = new Map();
    let cell = 0;
    for (const [row, edge] of this.edges.entries()) {
      Object.assign(edge, { row, firstCell: cell });
      cell += edge.cells;
      if (edge.line.length < 4) continue;
      if (!this.carriageways.has(edge.carriageway)) {
        this.carriageways.set(edge.carriageway, { number: edge.carriageway, edges: [], junctions: [] });
      }
      this.carriageways.get(edge.carriageway).edges.push(edge);
    }
    for (const way of this.carriageways.values()) trace(way);
    this.junctions = rows(layout.junctions).map((row) => this.locate(row.edge, row.offset_m, row));
    for (const junction of this.junctions) junction.way?.junctions.push(junction);
    this.mainlines = [...this.carriageways.values()].filter((way) => way.isMain);
    this.mainlines.sort((one, other) => other.lengthM - one.lengthM);
    const corners = [...this.carriageways.values()].flatMap(({ box }) => [
      { x: box.left, y: box.bottom },
      { x: box.right, y: box.top },
    ]);
    this.box = boxAround(corners);
  }

  /** A spot: its point and heading in the plane, and its carriageway, its position along that, and the posted one. */
  locate(row, offsetM, more = {}) {
    const edge = this.edges[row];
    const way = this.carriageways.get(edge.carriageway);
    const point = along(edge.line, Math.min(offsetM / edge.length_m, 1));
    const postedM = edge.posted_m === null ? null : edge.posted_m + offsetM;
    return { ...more, ...point, edge, offsetM, way, positionM: edge.position_m + offsetM, postedM };
  }

  /** The spot of an edge's id and an offset; null if this network has no such edge. */
  find(place) {
    const edge = place && this.byId.get(place.edge);
    return edge?.line.length ? this.locate(edge.row, Math.min(place.offsetM, edge.length_m)) : null;
  }

  at(way, positionM) {
    const edge = way.edges.findLast((own) => own.position_m <= positionM) ?? way.edges[0];
    return this.locate(edge.row, Math.max(0, Math.min(positionM - edge.position_m, edge.length_m)));
  }

  /** The spot nearest to a roadside marker, or on a road without any, to a position along it. */
  atPosted(way, postedM) {
    if (!way.isPosted) return this.at(way, postedM);
    const tried = way.edges
      .filter((edge) => edge.posted_m !== null)
      .map(({ row, posted_m, length_m }) => {
        const offsetM = (posted_m + length_m / 2 < 0 ? -1 : 1) * Math.abs(postedM) - posted_m;
        return { row, offsetM, within: Math.max(0, Math.min(offsetM, length_m)) };
      });
    const away = ({ offsetM, within }) => Math.abs(offsetM - within);
    const { row, within } = tried.reduce((best, own) => (away(own) < away(best) ? own : best));
    return this.locate(row, within);
  }
}

/** Such as "km 25.8"; empty where the detectors give no posted position. */
export const post = ({ postedM }) => (postedM === null ? "" : marker(postedM));

export const placeOf = (spot) => ({ edge: spot.edge.edge, offsetM: Math.floor(spot.offsetM) });

export function describe({ edge, way, positionM, postedM }) {
  const near = way.junctions.filter((own) => Math.abs(own.positionM - positionM) < JUNCTION_REACH_M);
  const before = near.findLast((own) => own.positionM <= positionM);
  const after = near.find((own) => own.positionM > positionM);
  const [at, where] = [post({ postedM }), between(before?.name, after?.name)];
  return `${roadName(edge)}${at && ` at ${at}${where && ","}`} ${where}`.trim();
}

export function wayName(way) {
  const named = way.junctions.filter((junction) => !junction.is_detector);
  const ends = named.length > 1 ? `, ${named[0].name} to ${named.at(-1).name}` : "";
  return `${roadName(way.longest)}${ends} (${distance(way.lengthM)})`;
}

export const isWithin = ({ left, right, bottom, top }, { x, y }) =>
  x > left && x < right && y > bottom && y < top;

export function boxAround(points) {
  const box = { left: Infinity, right: -Infinity, bottom: Infinity, top: -Infinity };
  for (const { x, y } of points) {
    if (x < box.left) box.left = x;
    if (x > box.right) box.right = x;
    if (y < box.bottom) box.bottom = y;
    if (y > box.top) box.top = y;
  }
  return box;
}

/** Gives it `points`, each with the `cell`, `row` of the edge and `positionM` of the step that ends there. */
function trace(way) {
  way.edges.sort((one, other) => one.position_m - other.position_m);
  way.points = [];
  for (const edge of way.edges) cut(edge, way.points);
  way.box = boxAround(way.points);
  way.longest = way.edges.reduce((one, other) => (other.length_m > one.length_m ? other : one));
  way.isMain = way.longest.kind === "mainline";
  way.isPosted = way.edges.some((edge) => edge.posted_m !== null);
  way.startM = way.edges[0].position_m;
  way.lengthM = way.points.at(-1).positionM - way.startM;
}

function cut({ line, cells, firstCell, row, position_m, length_m }, points) {
  const whole = lengthOf(line) || 1;
  let [done, cell] = [0, 0];
  const add = (x, y, share) =>
    points.push({ x, y, cell: firstCell + cell, row, positionM: position_m + share * length_m });
  if (!points.length) add(line[0], line[1], 0);
  for (let at = 2; at < line.length; at += 2) {
    const [dx, dy] = [line[at] - line[at - 2], line[at + 1] - line[at - 1]];
    const step = Math.hypot(dx, dy);
    for (; cell < cells - 1 && (whole * (cell + 1)) / cells < done + step; cell++) {
      const part = ((whole * (cell + 1)) / cells - done) / step;
      add(line[at - 2] + part * dx, line[at - 1] + part * dy, (cell + 1) / cells);
    }
    done += step;
    add(line[at], line[at + 1], done / whole);
  }
}

function lengthOf(line) {
  let length = 0;
  for (let at = 2; at < line.length; at += 2)
    length += Math.hypot(line[at] - line[at - 2], line[at + 1] - line[at - 1]);
  return length;
}

function along(line, share) {
  let left = share * lengthOf(line);
  for (let at = 2; at < line.length; at += 2) {
    const [dx, dy] = [line[at] - line[at - 2], line[at + 1] - line[at - 1]];
    const step = Math.hypot(dx, dy);
    if (left <= step || at === line.length - 2) {
      const part = step && left / step;
      return { x: line[at - 2] + part * dx, y: line[at - 1] + part * dy, heading: Math.atan2(dy, dx) };
    }
    left -= step;
  }
  return { x: NaN, y: NaN, heading: 0 };
}
