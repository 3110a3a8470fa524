"""Calibrations, and the history that each was made from."""

import time
from collections.abc import Collection

import numpy as np
import pandas as pd
import sqlalchemy as sa
from sqlalchemy import Connection

from forecast_service.store import calibration_tables
from forecast_service.store.frames import insert_frame, insert_row, pack, select_owned, unpack
from ingest.calibration.model import Calibration, Response
from ingest.detectors.grid import Grid

_CALIBRATIONS = calibration_tables.calibrations.c


def save_calibration(
    connection: Connection, network_id: int, until_s: int, calibration: Calibration, history: Grid | None
) -> int:
    """Without `history` it is only a record of what one run used, and serves no other."""
    calibration_id = insert_row(
        connection,
        calibration_tables.calibrations,
        network_id=network_id,
        until=until_s,
        created_at=int(time.time()),
        automatic=history is None,
        arrays=pack(
            periods=calibration.periods,
            flows_vps=calibration.flows_vps.astype(np.float32),
            response=np.array(calibration.response),
        ),
    )
    insert_frame(
        connection, calibration_tables.calibrated_edges, calibration.edges, calibration_id=calibration_id
    )
    insert_frame(
        connection,
        calibration_tables.calibrated_detectors,
        calibration.detectors,
        calibration_id=calibration_id,
    )
    if history is not None:
        hours, first = np.unique(history.ends_s // 3600, return_index=True)
        for hour, rows in zip(hours, np.split(np.arange(len(history.ends_s)), first[1:]), strict=False):
            arrays = pack(
                ends_s=history.ends_s[rows],
                flow_vps=history.flow_vps[rows].astype(np.float16),
                speed_mps=history.speed_mps[rows].astype(np.float16),
            )
            row = {"calibration_id": calibration_id, "hour": int(hour), "arrays": arrays}
            connection.execute(calibration_tables.history.insert(), row)
    return calibration_id


def newest_calibration_id(connection: Connection, network_id: int, by_s: int | None = None) -> int | None:
    """The one made last, among those that saw no reading later than `by_s`."""
    query = sa.select(sa.func.max(_CALIBRATIONS.id)).where(
        _CALIBRATIONS.network_id == network_id, ~_CALIBRATIONS.automatic
    )
    newest: int | None = connection.scalar(
        query if by_s is None else query.where(_CALIBRATIONS.until <= by_s)
    )
    return newest


def load_calibration(connection: Connection, calibration_id: int) -> Calibration:
    blob = connection.execute(sa.select(_CALIBRATIONS.arrays).where(_CALIBRATIONS.id == calibration_id))
    arrays = unpack(blob.scalar_one())
    leave, stay_off, bypass, incidents = map(float, arrays.get("response", Response()))
    return Calibration(
        select_owned(connection, calibration_tables.calibrated_edges, calibration_id),
        select_owned(connection, calibration_tables.calibrated_detectors, calibration_id),
        arrays["periods"],
        arrays["flows_vps"].astype(np.float64),
        Response(leave, stay_off, bypass, int(incidents)),
    )


def load_history(
    connection: Connection, calibration_id: int, detectors: pd.Index, hours: Collection[int]
) -> Grid:
    """These hours of every day, in UTC, with a column for each of `detectors`."""
    known = select_owned(connection, calibration_tables.calibrated_detectors, calibration_id).detector
    column, history = pd.Index(known).get_indexer(detectors), calibration_tables.history.c
    query = sa.select(history.arrays).where(
        history.calibration_id == calibration_id, (history.hour % 24).in_(hours)
    )
    parts = [unpack(blob) for blob in connection.scalars(query.order_by(history.hour))]

    def stacked(name: str) -> np.ndarray:
        values = np.vstack([np.zeros((0, len(known))), *(part[name] for part in parts)])
        return np.column_stack([values, np.full(len(values), np.nan)])[:, column]

    flow, speed = stacked("flow_vps"), stacked("speed_mps")
    ends_s = np.concatenate([np.zeros(0, np.int64), *(part["ends_s"] for part in parts)])
    return Grid(ends_s, flow, speed, np.asarray(np.isfinite(flow) | np.isfinite(speed), dtype=np.float64))
