"""The tables. Units are metres, seconds and vehicles, and a time is whole seconds since 1970 in UTC.

An edge is referred to by its number in its network. Every change here needs a migration.
"""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
    }
)


def required(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name in names]


def optional(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind) for name in names]


def part_of(owner: str, *keys: str) -> list[Column[Any]]:
    """The primary key of rows that live and die with a row of the table `owner`."""
    parent = Column(
        f"{owner[:-1]}_id", Integer, ForeignKey(f"{owner}.id", ondelete="CASCADE"), primary_key=True
    )
    return [parent, *(Column(key, Integer, primary_key=True) for key in keys)]


# The newest network is the database's. Older ones stay for the runs that used them.
networks = Table(
    "networks",
    metadata,
    Column("id", Integer, primary_key=True),
    *required(Text, "timezone", "digest"),
    *required(BigInteger, "imported_at"),
)

nodes = Table(
    "nodes",
    metadata,
    *part_of("networks", "number"),
    *required(Text, "node", "name"),
    *optional(Double, "latitude", "longitude"),
)

edges = Table(
    "edges",
    metadata,
    *part_of("networks", "number"),
    *required(Text, "edge", "from_node", "to_node", "kind", "road", "direction", "name"),
    *required(Boolean, "assumed", "lanes_known"),
    *required(Integer, "carriageway", "lanes"),
    *required(Double, "position_m", "length_m", "speed_limit_mps"),
    Column("geometry", LargeBinary),  # well-known binary, in longitude and latitude
)

turns = Table("turns", metadata, *part_of("networks", "from_edge", "to_edge"))

# A detector that is only known from its readings has no `kind`.
detectors = Table(
    "detectors",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("detector", Text, nullable=False, unique=True),
    *optional(Text, "kind", "road", "direction"),
    *optional(Double, "position_m", "lanes", "latitude", "longitude", "bearing", "interval_s"),
)

# What the values of a DATEX II site mean.
site_layouts = Table(
    "site_layouts", metadata, Column("site", Text, primary_key=True), *required(Text, "layout")
)

placements = Table(
    "placements",
    metadata,
    *part_of("networks"),
    Column("detector_id", Integer, ForeignKey("detectors.id"), primary_key=True),
    Column("edge", Integer),
    Column("offset_m", Double),
    *required(Text, "reason"),
)

# Time comes first in the key, so that the latest readings are found however many came before.
readings = Table(
    "readings",
    metadata,
    Column("timestamp", BigInteger, primary_key=True),
    Column("detector_id", Integer, ForeignKey("detectors.id"), primary_key=True),
    *required(Double, "interval_s"),
    *optional(Double, "flow_vps", "speed_mps", "occupancy", "observed"),
    sqlite_with_rowid=False,
)

# `until` is the end of the newest reading used. An `automatic` one was made for one run, and has no history.
calibrations = Table(
    "calibrations",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("network_id", Integer, ForeignKey("networks.id"), nullable=False),
    *required(BigInteger, "until", "created_at"),
    *required(Boolean, "automatic"),
    *required(LargeBinary, "arrays"),
)

calibrated_edges = Table(
    "calibrated_edges",
    metadata,
    *part_of("calibrations", "number"),
    *required(Double, "free_speed_mps", "capacity_vps", "jam_density_vpm", "wave_speed_mps", "merging"),
    *required(Text, "free_speed_source", "capacity_source", "jam_density_source"),
    *required(Text, "merging_source", "flow_source", "turning_source"),
)

calibrated_detectors = Table(
    "calibrated_detectors",
    metadata,
    *part_of("calibrations", "number"),
    *required(Text, "detector", "health", "reason"),
    *required(Boolean, "speed_ok"),
    *required(Double, "scale"),
)

# One `hour` since 1970 of the believable readings, with a column for each calibrated detector.
history = Table("history", metadata, *part_of("calibrations", "hour"), *required(LargeBinary, "arrays"))

runs = Table(
    "runs",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("network_id", Integer, ForeignKey("networks.id"), nullable=False),
    Column("calibration_id", Integer, ForeignKey("calibrations.id"), nullable=False),
    *required(BigInteger, "issued_at", "created_at"),
    *required(Integer, "horizon_min", "members", "next_jam"),
    *required(Double, "balance_error", "solve_seconds"),
    *required(JSON, "lacked"),
    Index(None, "issued_at"),
    sqlite_autoincrement=True,
)

# In the tables of a run, a `minute` counts from its issue time.
jams = Table(
    "jams",
    metadata,
    *part_of("runs", "number"),
    *required(Integer, "jam", "forms_minute", "longest_minute"),
    *optional(Integer, "clears_minute", "joins"),
    *required(Text, "road", "direction", "kind", "from_junction", "to_junction"),
    *required(Boolean, "incident"),
    *required(Double, "probability", "length_m", "longest_m"),
)

fronts = Table(
    "fronts",
    metadata,
    *part_of("runs", "number"),
    *required(Integer, "minute", "jam", "edge"),
    *required(Text, "kind"),
    *required(Double, "offset_m", "speed_mps", "queue_length_m", "probability", "behind_m", "ahead_m"),
    *optional(Double, "latitude", "longitude"),
    sqlite_with_rowid=False,
)

arrivals = Table(
    "arrivals",
    metadata,
    *part_of("runs", "number"),
    *required(Integer, "jam", "edge"),
    *required(Text, "junction"),
    *required(Double, "offset_m", "distance_m", "probability"),
    *optional(Integer, "minute", "earliest_minute"),
)

speeds = Table("speeds", metadata, *part_of("runs"), *required(LargeBinary, "arrays"))
