"""Maps, detectors and readings into the database. Each import is one transaction."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from forecast_service.jobs.demo_guard import refuse_other_roads
from forecast_service.jobs.incident_feeds import place_incidents_anew
from forecast_service.store import detectors as stored
from forecast_service.store.database import Connection, Database
from forecast_service.store.networks import current_network_id, load_network, save_network, timezone_of
from forecast_service.store.readings import save_readings
from ingest.detectors import DetectorFiles, ReadOptions, Rejection, read_detectors, read_readings
from ingest.detectors.placement import place_detectors
from ingest.detectors.results import SHOWN_REJECTIONS
from ingest.network import Network
from ingest.network.corridor import is_corridor

log = logging.getLogger(__name__)

_SHOWN_NAMES = 5


def import_network(
    database: Database, network: Network, corridor: DetectorFiles | None = None
) -> dict[str, Any]:
    """The detectors that the database holds are placed anew, with those of the `corridor`."""
    log.info("Storing the network")
    with database.writing() as connection:
        refuse_other_roads(database, connection, network)
        network_id = save_network(connection, network)
        if corridor:
            stored.save_detectors(connection, corridor.detectors)
            stored.save_layouts(connection, corridor.layouts)
        placements = _place_all(connection, network_id, network, corridor)
        place_incidents_anew(connection, network)
    if corridor:
        _warn_of_rejections(corridor.rejected, corridor.rejections)
    return {
        "edges": len(network.edges),
        "nodes": len(network.nodes),
        "length_km": round(network.length_m / 1000, 2),
        "left_out": dict(network.left_out),
    } | _report_placements(placements)


def import_detectors(database: Database, paths: Sequence[Path], options: ReadOptions) -> dict[str, Any]:
    found = read_detectors(paths, options)
    with database.writing() as connection:
        stored.save_detectors(connection, found.detectors)
        stored.save_layouts(connection, found.layouts)
        network_id = current_network_id(connection)
        if network_id is None:
            reason = "there is no network yet; import-network will place it"
            placements = found.detectors[["detector"]].assign(edge=-1, reason=reason)
        else:
            placements = _place_all(connection, network_id, load_network(connection, network_id), found)
    _warn_of_rejections(found.rejected, found.rejections)
    summary = _report_placements(placements[placements.detector.isin(found.detectors.detector)])
    return summary | {"rejected": found.rejected}


def import_readings(
    database: Database, paths: Sequence[Path], options: ReadOptions, *, live: bool = False
) -> dict[str, Any]:
    """Store the readings of the files. The worker prunes only `live` ones, which are those of a feed."""
    layouts = {}
    if database.exists:
        with database.reading() as connection:
            layouts = stored.load_layouts(connection)
            timezone = options.timezone or timezone_of(connection, current_network_id(connection))
        options = replace(options, timezone=timezone)
    batches = read_readings(paths, options, layouts)
    batches = chain(iter([next(batches)]), batches)  # a file that cannot be read must not make a database
    rows = changed = rejected = 0
    rejections: list[Rejection] = []
    seen: set[str] = set()
    with database.writing() as connection:
        for batch in batches:
            changed += save_readings(connection, batch, live)
            rows, rejected = rows + len(batch.readings), rejected + batch.rejected
            rejections = [*rejections, *batch.rejections][:SHOWN_REJECTIONS]
            seen.update(batch.readings.detector.unique())
            log.info("Read %s readings", f"{rows:,}")
            del batch  # before the next is read
        kinds = stored.load_register(connection).kind
    _warn_of_rejections(rejected, rejections)
    unknown = sorted(seen - set(kinds.dropna().index))
    if unknown:
        log.warning(
            "%s detectors of these readings have not been imported: %s. Their readings are kept.",
            f"{len(unknown):,}",
            _some(unknown),
        )
    return {
        "stored": changed,
        "duplicates": rows - changed,
        "rejected": rejected,
        "unknown_detectors": len(unknown),
    } | ({"rejections": [asdict(rejection) for rejection in rejections]} if rejected else {})


def _place_all(
    connection: Connection, network_id: int, network: Network, new: DetectorFiles | None
) -> pd.DataFrame:
    """All at once, since a detector's neighbours help to place it."""
    detectors = stored.load_detectors(connection, network_id)
    if is_corridor(network) and network_id > 1:
        # A corridor places by position, which says nothing of a detector that came for another road.
        vouched = detectors.detector.isin(new.detectors.detector if new else []) | (detectors.edge >= 0)
        drawn = bool(network.edges.geometry.notna().any())
        detectors = detectors[vouched | (detectors.latitude.notna() & drawn)]
    detectors = detectors.drop(columns=["edge", "offset_m", "reason"]).reset_index(drop=True)
    if detectors.empty:
        return detectors.assign(edge=-1, reason="")
    log.info("Placing %s detectors", f"{len(detectors):,}")
    placements = place_detectors(detectors, network)
    stored.save_placements(connection, network_id, placements)
    return placements


def _report_placements(placements: pd.DataFrame) -> dict[str, Any]:
    unmatched = placements[placements.edge < 0]
    if len(unmatched):
        shown = unmatched.head(_SHOWN_NAMES)
        log.warning(
            "%s detectors are unmatched; `export detectors` gives the reason for each:\n%s",
            f"{len(unmatched):,}",
            "\n".join(
                f"  {name}: {reason}" for name, reason in zip(shown.detector, shown.reason, strict=True)
            )
            + "\n  ..." * (len(unmatched) > len(shown)),
        )
    return {"matched": len(placements) - len(unmatched), "unmatched": len(unmatched)}


def _warn_of_rejections(count: int, rejections: Sequence[Rejection]) -> None:
    if count:
        lines = [f"  {rejection}" for rejection in rejections] + ["  ..."] * (count > len(rejections))
        log.warning(
            "%s rejected:\n%s", "1 row was" if count == 1 else f"{count:,} rows were", "\n".join(lines)
        )


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_SHOWN_NAMES]) + " and others" * (len(names) > _SHOWN_NAMES)
