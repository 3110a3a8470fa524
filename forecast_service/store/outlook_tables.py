"""The table of what calibrations have learned."""

from sqlalchemy import BigInteger, Table, Text

from forecast_service.store.tables import metadata, part_of, required

# `trees` is the text of a `Learned`. It goes on from the general model with the CRC-32 `general_checksum`.
outlook_trees = Table(
    "outlook_trees",
    metadata,
    *part_of("calibrations"),
    *required(BigInteger, "general_checksum"),
    *required(Text, "trees"),
)
