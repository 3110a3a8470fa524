"""The table of reported incidents."""

from sqlalchemy import BigInteger, Column, Double, Integer, Table, Text

from forecast_service.store.tables import metadata, optional, required

# The edge goes by its name, and has its coordinates beside it, so that an incident outlives a new map.
incidents = Table(
    "incidents",
    metadata,
    Column("id", Integer, primary_key=True),
    *required(BigInteger, "reported_at", "starts_at"),
    *optional(BigInteger, "ends_at", "cleared_at"),
    *required(Text, "edge", "road", "direction", "description"),
    *required(Double, "offset_m", "position_m", "length_m"),
    *required(Integer, "lanes"),
    *optional(Double, "latitude", "longitude", "capacity_factor"),
    sqlite_autoincrement=True,
)
