"""Message signs in the database, and their messages for each run."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import sqlalchemy as sa
from sqlalchemy import Connection

from forecast_service.store.frames import insert_frame, select_owned
from forecast_service.store.sign_tables import sign_messages, signs


def replace_signs(connection: Connection, rows: Sequence[Mapping[str, Any]]) -> None:
    """Make these the database's signs."""
    connection.execute(signs.delete())
    connection.execute(signs.insert(), rows)


def load_signs(connection: Connection) -> list[dict[str, Any]]:
    """Load the signs in the order of their names."""
    rows = connection.execute(sa.select(signs)).mappings()
    return sorted(map(dict, rows), key=lambda row: row["sign"])


def save_messages(connection: Connection, run_id: int, messages: Sequence[Mapping[str, Any]]) -> None:
    """Store a run's messages in place of any that it has. A key that one lacks is NULL."""
    connection.execute(sign_messages.delete().where(sign_messages.c.run_id == run_id))
    table = pd.DataFrame(list(messages)).reindex(columns=sign_messages.columns.keys())
    insert_frame(connection, sign_messages, table, run_id=run_id)


def load_messages(connection: Connection, run_id: int) -> pd.DataFrame:
    """Load a run's messages, one for each sign."""
    return select_owned(connection, sign_messages, run_id)
