"""A made-up eastbound motorway in a database, with readings that a test writes or simulates."""

from functools import cached_property

import numpy as np
import pandas as pd

from forecast_service.demo.cell_transmission import Roads, simulate
from tests.ingest.network.maps import Map, degrees, read
from tests.snapshots import SnapshotService, as_setup

ZONE = "Europe/Rome"
MONDAY = pd.Timestamp("2024-05-06", tz=ZONE)
STEP = pd.Timedelta(minutes=5)
FREE_KMH, LANE_VPH, LANE_JAM_VPKM, WAVE_KMH = 100, 2000, 2000 / 100 + 2000 / 18, 18


def at(clock, day=0):
    return MONDAY + pd.Timedelta(days=day) + pd.Timedelta(f"{clock}:00")


def queue_kmh(flow_vph, lanes):
    """The speed in a queue with that flow, on the triangular diagram of these roads."""
    return flow_vph / (lanes * LANE_JAM_VPKM - flow_vph / WAVE_KMH)


class Motorway:
    """`sections` maps the km at which each ends to its lanes. A detector stands every 500 m from km 0.25."""

    @as_setup()
    def __init__(self, folder, sections, *, joins=(), exits=(), junctions=None, tags=None, database=None):
        folder.mkdir(exist_ok=True)
        self.folder, self.database = folder, database or folder / "forecast.db"
        self.service, self.length_km = SnapshotService(self.database), max(sections)
        drawn, start = Map(folder), 0
        for end, lanes in sections.items():
            points = [(x, 0) for x in range(round(start * 1000), round(end * 1000) + 1, 100)]
            drawn.way(
                *points, **{"lanes": lanes, "maxspeed": FREE_KMH, "ref": "A 7"} | (tags or {}).get(end, {})
            )
            start = end
        ramp = {"lanes": 1, "maxspeed": FREE_KMH}
        for x in (round(km * 1000) for km in joins):
            drawn.link((x - 1500, -300), (x - 1000, -200), (x - 200, -30), (x, 0), **ramp)
        for x in (round(km * 1000) for km in exits):
            drawn.link((x, 0), (x + 200, -30), (x + 600, -200), **ramp)
        for km, name in (junctions or {}).items():
            drawn.node((round(km * 1000), 0), highway="motorway_junction", name=name)
        self.service.import_network(drawn.xml(), timezone=ZONE)
        self._drawn = drawn
        self.km = np.arange(0.25, self.length_km, 0.5)
        self.names = [f"D{km:05.2f}" for km in self.km]
        self.add_detectors({name: (km * 1000, 0) for name, km in zip(self.names, self.km, strict=True)})

    @cached_property
    def network(self):
        return read(self._drawn.xml())

    @as_setup()
    def add_detectors(self, places, kind="mainline"):
        rows = [(name, kind, *degrees(*place), "A 7", "E") for name, place in places.items()]
        columns = ["detector", "kind", "longitude", "latitude", "road", "direction"]
        pd.DataFrame(rows, columns=columns).to_csv(self.folder / "detectors.csv", index=False)
        assert self.service.import_detectors(self.folder / "detectors.csv")["unmatched"] == 0

    @as_setup()
    def store(self, starts, flow_vph, speed_kmh, names=None, **options):
        """Values are by time and detector, or broadcast to that. A reading with no flow is left out."""
        names = names or self.names
        index = pd.MultiIndex.from_product([[start.isoformat() for start in starts], names])
        values = {"flow_vph": flow_vph, "speed_kmh": speed_kmh}
        table = pd.DataFrame(
            {
                name: np.broadcast_to(value, (len(starts), len(names))).ravel()
                for name, value in values.items()
            },
            index=index.set_names(["timestamp", "detector"]),
        )
        table.dropna(subset="flow_vph").round(2).to_csv(self.folder / "readings.csv")
        return self.service.import_readings(self.folder / "readings.csv", **options)

    def store_queue(self, end, tail_km, head_km, arriving_vph, discharge_vph, lanes=3, interval=STEP):
        """A quarter of an hour up to `end` with one queue, on a road without ramps."""
        queued = (self.km > tail_km) & (self.km < head_km)
        starts = pd.date_range(end - 3 * STEP, end, freq=interval, inclusive="left")
        flow = np.where(self.km < tail_km, arriving_vph, discharge_vph)
        speed = np.where(queued, queue_kmh(discharge_vph, lanes), FREE_KMH)
        self.store(starts, flow, speed, interval_s=interval.total_seconds())

    def simulate(self, demand_vph, *, capacity_share=1.0, seed=0):
        """Noisy flows and speeds by interval and detector, simulated by cell transmission.

        `demand_vph` is the mainline's, by interval. An on-ramp brings 500, and an exit takes a tenth.
        """
        edges, turns = self.network.edges, self.network.turns
        lanes, mainline = edges.lanes.to_numpy(float), (edges.kind == "mainline").to_numpy()
        capacity = lanes * LANE_VPH / 3600 * capacity_share
        roads = Roads(np.full(len(edges), FREE_KMH / 3.6), capacity, lanes * LANE_JAM_VPKM / 1000, lanes)
        demand = np.where(mainline, np.asarray(demand_vph, float)[:, None], 500) / 3600
        order = edges[mainline].sort_values("position_m")
        rank = np.searchsorted(order.position_m, self.km * 1000) - 1
        points = pd.DataFrame(
            {"edge": order.index[rank], "offset_m": self.km * 1000 - order.position_m.to_numpy()[rank]}
        )
        traffic = simulate(self.network, roads, demand, np.where(mainline[turns.to_edge], 0.9, 0.1), points)
        noise = np.random.default_rng(seed).normal(1, 0.02, (2, *traffic.flow_vps.shape))
        return traffic.flow_vps * 3600 * noise[0], traffic.speed_mps * 3.6 * noise[1]

    def fronts(self, kind, run=None):
        """Of the first jam on the mainline, indexed by minute."""
        fronts, jam = self.service.export("fronts", run=run), self.service.export("jams", run=run).jam[0]
        mainline = self.network.edges.edge[self.network.edges.kind == "mainline"]
        fronts = fronts[(fronts.kind == kind) & (fronts.jam == jam) & fronts.edge.isin(mainline)]
        return fronts.set_index((fronts.valid_at - fronts.issued_at).dt.total_seconds() // 60)
