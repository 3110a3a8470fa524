"""The kind of each edge, and the chains of edges that through traffic follows."""

import heapq

import numpy as np
import pandas as pd

from ingest.network.geometry import angle_between, end_bearings
from ingest.network.turns import SHARPEST_TURN, neighbours, reach_of_mainline

LONGEST_BRIDGE_M = 5_000.0
UNSIGNED_LINK_WEIGHT = 3.0
DEGREES_PER_LANE = 15.0  # how much straighter a branch must be to beat one that is a lane wider


def classify(edges: pd.DataFrame, turns: pd.DataFrame) -> pd.DataFrame:
    """Add `kind`. Links that carry a road across a gap in its motorway count as its mainline."""
    mainline, roads = ~edges.link.to_numpy(), edges.roads.tolist()
    for first, links in _Bridges(edges, turns).find():
        mainline[links] = True
        for link in links:
            roads[link] = roads[first]
    leaves, joins = reach_of_mainline(mainline, turns)
    kind = np.select(
        [mainline, leaves & ~joins, joins & ~leaves], ["mainline", "off_ramp", "on_ramp"], "connector"
    )
    return edges.assign(kind=kind, roads=roads)


class _Bridges:
    """Finds the links from where a road's motorway stops to where it starts again."""

    def __init__(self, edges: pd.DataFrame, turns: pd.DataFrame) -> None:
        self.before, self.after = neighbours(turns, len(edges))
        self.start, self.end = end_bearings(edges.geometry.to_numpy())
        self.link, self.length_m = edges.link.tolist(), edges.length_m.tolist()
        self.roads = [set(roads) for roads in edges.roads]
        self.leads_to = [set(roads) for roads in edges.leads_to]

    def find(self) -> list[tuple[int, list[int]]]:
        stops = [edge for edge in range(len(self.link)) if self._road_breaks(edge, self.after[edge])]
        return [(edge, self._shortest_from(edge)) for edge in stops]

    def _road_breaks(self, edge: int, others: list[int]) -> bool:
        roads = self.roads[edge]
        goes_on = any(not self.link[other] and roads & self.roads[other] for other in others)
        return not self.link[edge] and bool(roads) and not goes_on

    def _shortest_from(self, first: int) -> list[int]:
        roads, seen = self.roads[first], set()
        queue: list[tuple[float, int, list[int]]] = [(0.0, first, [])]
        while queue:
            cost_m, edge, path = heapq.heappop(queue)
            for onward in self.after[edge]:
                if self.link[onward] and onward not in seen:
                    seen.add(onward)
                    signed = roads & (self.roads[onward] | self.leads_to[onward])
                    total_m = cost_m + self.length_m[onward] * (1.0 if signed else UNSIGNED_LINK_WEIGHT)
                    if total_m <= LONGEST_BRIDGE_M:
                        heapq.heappush(queue, (total_m, onward, [*path, onward]))
                elif (
                    roads & self.roads[onward]
                    and self._road_breaks(onward, self.before[onward])
                    and angle_between(self.end[first], self.start[onward]) < SHARPEST_TURN
                ):
                    return path
        return []


def chain(edges: pd.DataFrame, turns: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Add `carriageway` and `position_m`, and renumber edges and turns in that order, mainlines first."""
    through = _through_turns(edges, turns)
    _mend_parallel_stretches(through, edges, turns)
    chains = _follow(through, len(edges))
    mainline, length_m = (edges.kind == "mainline").to_numpy(), edges.length_m.to_numpy()
    chains.sort(key=lambda rows: -round(float(length_m[rows] @ mainline[rows])))
    order = np.concatenate(chains)
    edges = edges.iloc[order].reset_index(drop=True)
    edges["carriageway"] = np.repeat(np.arange(len(chains)), [len(rows) for rows in chains])
    ends_m = edges.groupby("carriageway").length_m.cumsum()
    edges["position_m"] = ends_m.groupby(edges.carriageway).shift(fill_value=0.0)
    renumbered = pd.DataFrame(np.argsort(order)[turns.to_numpy()], columns=turns.columns)
    return edges, renumbered.sort_values(["from_edge", "to_edge"], ignore_index=True)


def _through_turns(edges: pd.DataFrame, turns: pd.DataFrame) -> dict[int, int]:
    """Pair edges off at each node: mainlines first, then by signed road, then the straightest and widest."""
    before, after = turns.from_edge.to_numpy(), turns.to_edge.to_numpy()
    mainline, roads = (edges.kind == "mainline").to_numpy(), edges.roads.tolist()
    both_mainline = mainline[before] & mainline[after]
    same_road = np.array(
        [bool(roads[a].keys() & roads[b].keys()) for a, b in zip(before, after, strict=True)], bool
    )
    start, end = end_bearings(edges.geometry.to_numpy(), reach=100.0)
    lanes = np.where(edges.lanes > 0, edges.lanes, np.where(mainline, 2, 1))
    bend = angle_between(end[before], start[after]) - DEGREES_PER_LANE * (lanes[before] + lanes[after])
    ranking = np.lexsort(
        (bend, mainline[before] != mainline[after], ~(both_mainline & same_road), ~both_mainline)
    )
    through: dict[int, int] = {}
    taken = set()
    for first, second in zip(before[ranking].tolist(), after[ranking].tolist(), strict=True):
        if first not in through and second not in taken and first != second:
            through[first] = second
            taken.add(second)
    return through


def _mend_parallel_stretches(through: dict[int, int], edges: pd.DataFrame, turns: pd.DataFrame) -> None:
    """Where a road parts in two and a different branch won at either end, follow the wider one all along."""
    before, _ = neighbours(turns, len(edges))
    mainline = (edges.kind == "mainline").to_numpy()
    lanes, length_m = edges.lanes.to_numpy(), edges.length_m.to_numpy()
    chain_of = {edge: rows for rows in _follow(through, len(edges)) for edge in rows}
    for last, merged in turns[mainline[turns.from_edge] & mainline[turns.to_edge]].to_numpy().tolist():
        ending, starting = chain_of[last], chain_of[merged]
        forks = [edge for edge in before[starting[0]] if chain_of[edge] is ending]
        if last in through or starting is ending or not forks:
            continue
        left, right = ending[ending.index(forks[0]) + 1 :], starting[: starting.index(merged)]
        if left and right and mainline[left + right].all():
            left_lanes, right_lanes = (
                np.average(lanes[rows], weights=length_m[rows]) for rows in (left, right)
            )
            if left_lanes >= right_lanes:
                through[last] = through.pop(right[-1])
            else:
                through[forks[0]] = right[0]
            chain_of = {edge: rows for rows in _follow(through, len(edges)) for edge in rows}


def _follow(through: dict[int, int], count: int) -> list[list[int]]:
    """Chains from each edge that continues none, and then the rings, each cut at its first edge."""
    continued = set(through.values())
    chains, seen = [], set()
    for first in sorted(range(count), key=lambda edge: edge in continued):
        rows, edge = [], first
        while edge >= 0 and edge not in seen:
            seen.add(edge)
            rows.append(edge)
            edge = through.get(edge, -1)
        if rows:
            chains.append(rows)
    return chains
