"""Importing feeds of incidents and roadworks: their records are placed, stored, updated and ended."""

import json
import logging
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from forecast_service.store import incidents as stored
from forecast_service.store.database import Connection, Database
from forecast_service.store.networks import current_network_id, kept_network
from ingest.account import Account, as_records
from ingest.detectors.results import SHOWN_REJECTIONS
from ingest.incidents import Incident, Location, Publication, read_incidents
from ingest.incidents.placement import Placement, Placer
from ingest.incidents.values import ended
from ingest.network.model import Network, check_timezone
from ingest.times import local

log = logging.getLogger(__name__)

Row = dict[str, Any]

_AHEAD_S = 3600  # a file dated further ahead than this does not hold back the ones that follow it


def import_incidents(
    database: Database,
    paths: Sequence[Path],
    *,
    feed: str = "",
    partial: bool = False,
    timezone: str | None = None,
    dry_run: bool = False,
) -> dict[str, Any]:
    """Store the records of the files in one transaction, and say how each file was read.

    A snapshot ends the records that it no longer lists, of the same publisher and `feed`, unless `partial`.
    With `dry_run`, the summary is the same and nothing is stored.
    """
    if timezone is not None:
        check_timezone(timezone)
    network = None
    if database.exists:
        with database.reading() as connection:
            network = _current_network(connection)
    timezone, now_s = timezone or (network.timezone if network else None), int(time.time())
    publications = sorted(read_incidents(paths, timezone), key=lambda own: own.published_at or now_s)
    for publication in publications:
        publication.snapshot &= not partial
    sources = {publication.publisher for publication in publications}
    ledger = _Ledger(feed, now_s)
    if dry_run and not database.exists:
        ledger.take(publications, None)
    else:
        with database.reading() if dry_run else database.writing() as connection:
            ledger.load(connection, sources)
            ledger.take(publications, _current_network(connection))
            if not dry_run:
                ledger.save(connection)
    return _summary(publications, ledger, timezone or "UTC") | ({"dry_run": True} if dry_run else {})


def place_incidents_anew(connection: Connection, network: Network) -> None:
    """Put every record of a feed on a network that has just been imported."""
    if rows := stored.load_imported(connection):
        placer = Placer(network)
        stored.update_incidents(connection, {row["id"]: _placed(row, placer) for row in rows})


class _Ledger:
    """The stored records of some publishers, by publisher and id, as the files change them."""

    def __init__(self, feed: str, now_s: int) -> None:
        self._feed, self._now_s = feed, now_s
        self._before: dict[tuple[str, str], Row] = {}
        self.rows: dict[tuple[str, str], Row] = {}
        self._listed: set[tuple[str, str]] = set()

    def load(self, connection: Connection, sources: set[str]) -> None:
        for source in sources:
            self._before |= {
                (source, row["source_id"]): row for row in stored.load_imported(connection, source)
            }
        self.rows = {key: dict(row) for key, row in self._before.items()}

    def take(self, publications: Sequence[Publication], network: Network | None) -> None:
        """Apply the files in order, and place the records that are new or have moved."""
        for publication in publications:
            # Files of one publisher and time are the parts of one snapshot.
            origin = publication.publisher, publication.published_at
            parts = [own for own in publications if (own.publisher, own.published_at) == origin]
            listed = {incident.source_id for own in parts for incident in own.incidents}
            self._take(publication, listed.union(*(own.rejected_ids for own in parts)))
        moved = [row for key, row in self.rows.items() if self._differs(key, "location")]
        placer = Placer(network) if network and moved else None
        for row in moved:
            row |= _placed(row, placer)

    def save(self, connection: Connection) -> None:
        stored.save_incidents(connection, [row for key, row in self.rows.items() if key not in self._before])
        changed = [self.rows[key] for key, row in self._before.items() if self.rows[key] != row]
        stored.update_incidents(
            connection, {row["id"]: {name: row[name] for name in row if name != "id"} for row in changed}
        )

    def counts(self) -> dict[str, int]:
        """Count the records that are new, those that a file changed, and those that it ended unlisted."""
        said = ("starts_at", "ends_at", "periods", "lanes", "lanes_open", "location", "description")
        changed = {key for key in self._before if self._differs(key, *said)}
        return {
            "new": len(self.rows) - len(self._before),
            "updated": len(changed & self._listed),
            "ended": len(changed - self._listed),
        }

    def _differs(self, key: tuple[str, str], *names: str) -> bool:
        return key not in self._before or any(
            self.rows[key][name] != self._before[key][name] for name in names
        )

    def _take(self, publication: Publication, listed: set[str]) -> None:
        source, at_s = publication.publisher, publication.published_at or self._now_s
        own = [row for key, row in self.rows.items() if key[0] == source and row["feed"] == self._feed]
        later = [row["published_at"] for row in own if self._is_later(row, at_s)]
        for incident in publication.incidents:
            key, fresh = (source, incident.source_id), _row(incident)
            fresh |= {"source": source, "feed": self._feed, "published_at": at_s}
            if (row := self.rows.get(key)) is None:
                self.rows[key] = fresh | {"reported_at": min(incident.updated_at or at_s, at_s)}
                if later and publication.snapshot:  # a newer snapshot has come, which does not list it
                    _end(self.rows[key], min(later))
            elif not self._is_later(row, at_s) and (row["updated_at"] or 0) <= (incident.updated_at or 2**62):
                row |= fresh
            self._listed.add(key)
        for row in own:
            withdrawn = publication.withdrawn & {row["source_id"], row["situation_id"] or None}
            dropped = publication.snapshot and row["source_id"] not in listed
            if (withdrawn or dropped) and not self._is_later(row, at_s):
                _end(row, at_s)
                self._listed.discard((source, row["source_id"]))

    def _is_later(self, row: Row, at_s: int) -> bool:
        """Tell whether a file newer than `at_s` has spoken of this record."""
        return bool(at_s < row["published_at"] and not at_s <= self._now_s + _AHEAD_S < row["published_at"])


def _end(row: Row, at_s: int) -> None:
    if (ends_at := ended(row["starts_at"], row["ends_at"], at_s)) != row["ends_at"]:
        row |= {"ends_at": ends_at, "published_at": at_s}


def _row(incident: Incident) -> Row:
    """Give a record's own columns, as they come back from the database."""
    same = "source_id", "situation_id", "kind", "description", "starts_at", "ends_at", "updated_at"
    longitude, latitude = incident.location.points[0] if incident.location.points else (None, None)
    return {name: getattr(incident, name) for name in (*same, "capacity_factor")} | {
        "lanes": incident.lanes.closed,
        "lanes_open": incident.lanes.open,
        "latitude": latitude,
        "longitude": longitude,
        "periods": [list(period) for period in incident.periods],
        "location": json.loads(json.dumps(incident.location._asdict())),
    }


def _placed(row: Row, placer: Placer | None) -> Row:
    """Give the columns that depend on the network."""
    location = Location(**row["location"])
    unplaced = Placement(reason="there is no network yet; import-network will place it")
    first, *others = placer.place(location) if placer else [unplaced]
    nowhere = dict.fromkeys(("edge", "offset_m", "position_m", "opposite_edge", "opposite_offset_m"))
    placed: Row = nowhere | {"road": location.road, "direction": "", "length_m": first.length_m}
    placed["reason"] = first.reason
    if placer is None or first.edge < 0:
        return placed
    edges = placer.network.edges
    edge = edges.iloc[first.edge]
    placed |= {"edge": edge.edge, "offset_m": first.offset_m, "road": edge.road, "direction": edge.direction}
    placed["position_m"] = float(edge.position_m + first.offset_m)
    for other in others:
        placed |= {"opposite_edge": edges.edge.iloc[other.edge], "opposite_offset_m": other.offset_m}
    return placed


def _current_network(connection: Connection) -> Network | None:
    network_id = current_network_id(connection)
    return None if network_id is None else kept_network(connection, network_id)


def _summary(publications: Sequence[Publication], ledger: _Ledger, timezone: str) -> dict[str, Any]:
    keys = {(own.publisher, incident.source_id) for own in publications for incident in own.incidents}
    reasons = Counter(ledger.rows[key]["reason"] for key in keys)
    placed = reasons.pop("", 0)
    rejections = [rejection for own in publications for rejection in own.rejections]
    shown = rejections[:SHOWN_REJECTIONS]
    if rejections:
        lines = "".join(f"\n  {own}" for own in shown) + "\n  ..." * (len(rejections) > len(shown))
        log.warning("Records rejected: %s%s", f"{len(rejections):,}", lines)
    return {
        "placed": placed,
        "unplaced": reasons.total(),
        "rejected": len(rejections),
        **ledger.counts(),
        "unplaced_because": dict(sorted(reasons.items(), key=lambda pair: (-pair[1], pair[0]))),
        "files": [_origin(own, timezone) for own in publications],
        "read": as_records(map(_account, publications)),
    } | ({"rejections": [asdict(own) for own in shown]} if shown else {})


def _account(publication: Publication) -> Account:
    account = Account(publication.file, publication.format, ignored=list(publication.ignored))
    account.assumed = (
        publication.assumed
        + ["it is a snapshot, which ends the records that it no longer lists; --partial keeps them"]
        * publication.snapshot
    )
    return account


def _origin(publication: Publication, timezone: str) -> dict[str, Any]:
    published_at = publication.published_at
    return {
        "file": publication.file,
        "publisher": publication.publisher,
        "published_at": published_at and local(published_at, timezone).isoformat(),
        "snapshot": publication.snapshot,
        "records": len(publication.incidents),
        "closing_lanes": sum(bool(own.lanes.closed) or own.lanes.open == 0 for own in publication.incidents),
    }
