"""Stored incidents as the table that users read."""

import numpy as np
import pandas as pd

from forecast_service.store.database import Connection
from forecast_service.store.networks import current_network_id, timezone_of
from ingest.times import local_times


def incident_table(connection: Connection, incidents: pd.DataFrame, now_s: int) -> pd.DataFrame:
    """Stored incidents as users read them."""
    timezone = timezone_of(connection, current_network_id(connection)) or "UTC"
    states = {
        "cleared": incidents.cleared_at.notna(),
        "ended": incidents.ends_at <= now_s,
        "planned": incidents.starts_at > now_s,
    }
    times = ("reported_at", "starts_at", "ends_at", "cleared_at")
    return incidents.rename(columns={"id": "incident_id", "position_m": "position_km"}).assign(
        state=np.select(list(states.values()), list(states), "active"),
        offset_m=incidents.offset_m.round(1),
        position_km=(incidents.position_m / 1000).round(3),
        **{name: local_times(incidents[name], timezone) for name in times},
    )
