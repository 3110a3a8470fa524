"""The database's contents as the tables that users read: km/h, vehicles an hour and local times."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from forecast_service.forecast.places import cells, coordinates
from forecast_service.jobs import worker_exports
from forecast_service.jobs.models import load_past
from forecast_service.jobs.view import View
from forecast_service.store import runs
from forecast_service.store.detectors import load_detectors
from forecast_service.store.readings import stream_readings
from ingest.calibration.links import OUTSIDE
from ingest.calibration.model import Calibration, network_links
from ingest.calibration.periods import period_name
from ingest.detectors.grid import epoch_seconds
from ingest.detectors.health import assess_health
from ingest.errors import InputError


def export_table(view: View, what: str) -> Iterator[pd.DataFrame]:
    """In one part or more."""
    if what == "readings":
        return (_readings(view, part) for part in stream_readings(view.connection))
    if what not in _TABLES:
        raise InputError(f"There is no table {what!r}; the tables are readings, {', '.join(_TABLES)}")
    return iter([_TABLES[what](view).reset_index(drop=True)])


def _readings(view: View, readings: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "timestamp": view.times(epoch_seconds(readings.timestamp)),
            "detector": readings.detector,
            "flow_vph": (readings.flow_vps * 3600).round(6),
            "speed_kmh": (readings.speed_mps * 3.6).round(6),
            "occupancy": readings.occupancy.round(8),
            "observed": readings["observed"].round(8),
            "interval_s": readings.interval_s,
        }
    )


def _detectors(view: View) -> pd.DataFrame:
    table = load_detectors(view.connection, view.network_id)
    names, verdicts = np.array([None]), pd.DataFrame(columns=["detector", "health", "reason", "scale"])
    if view.network_id is not None:
        names, verdicts = np.r_[view.site.network.edges.edge.to_numpy(object), None], _verdicts(view)
    verdicts = verdicts.set_index("detector").reindex(table.detector).reset_index()
    matched = table.edge >= 0
    table.insert(2, "position_km", (table.pop("position_m") / 1000).round(6))
    return table.assign(
        lanes=table.lanes.round().astype("Int64"),
        edge=pd.Series(names[table.edge], dtype="str"),
        offset_m=table.offset_m.round(1).where(matched),
        health=verdicts.health.where(matched, "unmatched"),
        scale=verdicts.scale.astype(float).round(3).where(matched),
    ).assign(reason=verdicts.reason.where(matched, table.reason))


def _verdicts(view: View) -> pd.DataFrame:
    """The calibration's, and for a detector that it does not know, what the stored readings say."""
    site, calibration = view.site, view.stored_calibration
    if calibration and site.detectors.detector.isin(calibration.detectors.detector).all():
        return calibration.detectors
    judged = assess_health(load_past(view.connection, site, None)[0], site.detectors, site.network)
    known = [calibration.detectors] if calibration else []
    return pd.concat([*known, judged.assign(scale=np.nan)]).drop_duplicates("detector")


def _network(view: View) -> pd.DataFrame:
    edges, model = view.site.network.edges, view.calibration.edges
    return pd.DataFrame(
        {
            "edge": edges.edge,
            "from": edges.from_node,
            "to": edges.to_node,
            "kind": edges.kind,
            "road": edges.road,
            "direction": edges.direction,
            "position_km": (edges.position_m / 1000).round(3),
            "length_m": edges.length_m.round(1),
            "lanes": edges.lanes,
            "free_speed_kmh": (model.free_speed_mps * 3.6).round(1),
            "capacity_vph": (model.capacity_vps * 3600).round(),
            "jam_density_vpkm": (model.jam_density_vpm * 1000).round(1),
            "wave_speed_kmh": (model.wave_speed_mps * 3.6).round(1),
            "merging_share": model.merging.round(3),
            "source": model.capacity_source,
            "free_speed_source": model.free_speed_source,
            "jam_density_source": model.jam_density_source,
            "merging_source": model.merging_source,
            "assumed": edges.assumed,
        }
    )


def _turning(view: View) -> pd.DataFrame:
    """A turn that leaves no choice has a row for all periods only."""
    network, calibration = view.site.network, view.calibration
    links = network_links(network)
    shares = links.shares(calibration.flows_vps, links.shares(calibration.flows_vps[:, :1]))
    turn, period = np.nonzero(links.diverges[:, None] | (np.arange(shares.shape[1]) == 0))
    order = np.lexsort((turn, period, links.turn_from[turn]))
    turn, period = turn[order], period[order]
    source, names = links.turn_from[turn], network.edges.edge.to_numpy()
    return pd.DataFrame(
        {
            "node": network.edges.to_node.to_numpy()[source],
            "from_edge": names[source],
            "to_edge": names[links.turn_to[turn]],
            "period": _period_names(calibration)[period],
            "share": shares[turn, period].round(10),
            "source": calibration.edges.turning_source.to_numpy()[source],
        }
    )


def _demand(view: View) -> pd.DataFrame:
    network, calibration = view.site.network, view.calibration
    links = network_links(network)
    entries = np.flatnonzero(links.source == OUTSIDE)
    edge = np.repeat(links.target[entries], len(calibration.periods))
    return pd.DataFrame(
        {
            "node": network.edges.from_node.to_numpy()[edge],
            "edge": network.edges.edge.to_numpy()[edge],
            "period": np.tile(_period_names(calibration), len(entries)),
            "demand_vph": (calibration.flows_vps[entries].ravel() * 3600).round(),
            "source": calibration.edges.flow_source.to_numpy()[edge],
        }
    )


def _period_names(calibration: Calibration) -> np.ndarray:
    return np.array([period_name(period) for period in calibration.periods], dtype=object)


def _runs(view: View) -> pd.DataFrame:
    table = runs.list_runs(view.connection).rename(columns={"id": "run_id"}).drop(columns="next_jam")
    return table.assign(
        issued_at=view.times(table.issued_at),
        created_at=view.times(table.created_at),
        lacked=table.lacked.map("; ".join),
    )


def _jams(view: View) -> pd.DataFrame:
    jams = runs.load_jams(view.connection, view.run.id)
    fronts = runs.load_fronts(view.connection, view.run.id)
    heads = fronts[fronts.kind == "head"].drop_duplicates("jam").set_index("jam").loc[jams.jam]
    described = [
        "jam",
        "road",
        "direction",
        "kind",
        "from_junction",
        "to_junction",
        "probability",
        "incident",
    ]
    return jams[described].assign(
        issued_at=view.run_times(jams.jam * 0),
        length_m=jams.length_m,
        forms_at=view.run_times(jams.forms_minute),
        longest_m=jams.longest_m,
        longest_at=view.run_times(jams.longest_minute),
        clears_at=view.run_times(jams.clears_minute),
        joins=jams.joins.astype("Int64"),
        latitude=heads.latitude.to_numpy(),
        longitude=heads.longitude.to_numpy(),
    )


def _fronts(view: View) -> pd.DataFrame:
    fronts = runs.load_fronts(view.connection, view.run.id)
    edges = view.run_site.network.edges.iloc[fronts.edge].reset_index(drop=True)
    position_m = edges.position_m + fronts.offset_m
    return pd.DataFrame(
        {
            "issued_at": view.run_times(fronts.minute * 0),
            "valid_at": view.run_times(fronts.minute),
            "jam": fronts.jam,
            "kind": fronts.kind,
            "edge": edges.edge,
            "offset_m": fronts.offset_m,
            "road": edges.road,
            "direction": edges.direction,
            "position_km": (position_m / 1000).round(3),
            "position_low_km": ((position_m - fronts.behind_m) / 1000).round(3),
            "position_high_km": ((position_m + fronts.ahead_m) / 1000).round(3),
            "latitude": fronts.latitude,
            "longitude": fronts.longitude,
            "front_speed_kmh": (fronts.speed_mps * 3.6).round(1) + 0.0,
            "queue_length_m": fronts.queue_length_m,
            "probability": fronts.probability,
        }
    )


def _arrivals(view: View) -> pd.DataFrame:
    arrivals, network = runs.load_arrivals(view.connection, view.run.id), view.run_site.network
    edge = arrivals.edge.to_numpy()
    table = arrivals[["jam", "junction", "distance_m", "probability"]].assign(
        reached_at=view.run_times(arrivals.minute),
        earliest_at=view.run_times(arrivals.earliest_minute),
        edge=network.edges.edge.to_numpy()[edge],
        offset_m=arrivals.offset_m,
    )
    return table.join(coordinates(network, edge, arrivals.offset_m.to_numpy()))


def _speeds(view: View) -> pd.DataFrame:
    speeds, network = runs.load_speeds(view.connection, view.run.id), view.run_site.network
    edge, offset_m = cells(network)
    edges = network.edges.iloc[edge].reset_index(drop=True)
    places = edges[["edge"]].assign(
        offset_m=offset_m.round(1),
        road=edges.road,
        position_km=((edges.position_m + offset_m) / 1000).round(3),
    )
    table = pd.concat([places.join(coordinates(network, edge, offset_m))] * len(speeds.minutes))
    table.insert(0, "valid_at", view.run_times(np.repeat(speeds.minutes, len(edge))))
    table.insert(3, "speed_kmh", (speeds.speed_mps.ravel() * 3.6).round(1))
    table.insert(4, "density_vpkm", (speeds.density_vpm.ravel() * 1000).round(1))
    return table


_TABLES: dict[str, Callable[[View], pd.DataFrame]] = {
    "detectors": _detectors,
    "network": _network,
    "turning": _turning,
    "demand": _demand,
    "runs": _runs,
    "jams": _jams,
    "fronts": _fronts,
    "arrivals": _arrivals,
    "speeds": _speeds,
    **worker_exports.TABLES,
}
