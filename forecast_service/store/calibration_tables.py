"""The tables of calibrations."""

from sqlalchemy import BigInteger, Boolean, Column, Double, ForeignKey, Integer, LargeBinary, Table, Text

from forecast_service.store.tables import metadata, optional, part_of, required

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
    *optional(Double, "breakdown_vps", "discharge_vps"),
    *optional(Text, "discharge_source"),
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
