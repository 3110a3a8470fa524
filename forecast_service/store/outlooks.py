"""The trees that a calibration has learned from its history."""

import sqlalchemy as sa
from sqlalchemy import Connection

from forecast_service.forecast.outlook.trees import OwnTrees, Trees
from forecast_service.store.outlook_tables import outlook_trees


def save_trees(connection: Connection, calibration_id: int, own: OwnTrees) -> None:
    row = {
        "calibration_id": calibration_id,
        "general_checksum": own.general_checksum,
        "trees": own.trees.text,
    }
    connection.execute(outlook_trees.insert(), row)


def load_trees(connection: Connection, calibration_id: int) -> OwnTrees | None:
    """Return the calibration's trees, or None if it learned none."""
    query = sa.select(outlook_trees).where(outlook_trees.c.calibration_id == calibration_id)
    row = connection.execute(query).first()
    return None if row is None else OwnTrees(row.general_checksum, Trees(row.trees))
