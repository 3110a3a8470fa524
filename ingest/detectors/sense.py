"""Whether readings make sense on their road. A wrong unit or a missed column shows in the result."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ingest.detectors.backwards import backwards_roads, queue_growth
from ingest.detectors.grid import MIN_OBSERVED, STEP_S, Grid
from ingest.network.model import Network

MOST_LANE_FLOW_VPH = 2500.0  # above the capacity of any freeway lane
LANES_IF_UNKNOWN = 8
LEAST_DAY_FLOW_VPH = 200.0  # a lane; a full lane's five-minute count stays under it
CROWDED_KMH = (25.0, 60.0)  # at such speeds a lane carries about half its capacity or more
LEAST_CROWDED_FLOW_VPH = 700.0  # a lane
FREE_KMH = (76.0, 160.0)  # 75 mph that are read as km/h, and 100 km/h that are read as mph
DAYTIME_H = (7, 19)
_LEAST_S = 1800.0  # of the readings that a rule rests on
_LEAST_FREE_S = 6 * 3600.0  # longer than a queue lasts on a whole road
_SAMPLE_ROWS = 100_000
_SHOWN = 5


def doubts_about_history(parts: Iterable[tuple[Grid, pd.DataFrame]], network: Network) -> list[str]:
    """Warn of a road that is backwards, and of flows and speeds that do not fit their detectors.

    Each of the `parts` has the readings of whole carriageways, and their placed detectors.
    """
    peaks, growth, placed = Peaks(network.timezone), [], []
    for grid, own in parts:
        peaks.add_grid(grid, own.detector.tolist())
        growth.append(queue_growth(grid, own, network))
        placed.append(own)
    detectors = pd.concat(placed)
    return backwards_roads(pd.concat(growth), detectors, network) + peaks.doubts(detectors)


class Peaks:
    """What each detector shows at its busiest and fastest, gathered from any number of tables of readings."""

    def __init__(self, timezone: str | None) -> None:
        self._timezone = timezone
        self._parts: list[pd.DataFrame] = []

    def add(self, readings: pd.DataFrame) -> None:
        """Take in a table with READING_COLUMNS. Of a long one, a sample is enough."""
        rows = readings[np.random.default_rng(0).random(len(readings)) * len(readings) < _SAMPLE_ROWS]
        weight = len(readings) / max(len(rows), 1)
        rows = rows[~(rows.observed < MIN_OBSERVED)]
        interval_s = rows.interval_s.fillna(STEP_S)
        flow_vph, speed_kmh, covered_s = rows.flow_vps * 3600, rows.speed_mps * 3.6, interval_s * weight
        hour = rows.timestamp.dt.tz_convert(self._timezone or "UTC").dt.hour
        daytime = hour.between(*DAYTIME_H, inclusive="left") & bool(self._timezone)
        # A short count is high by chance, so twice its standard deviation is taken off.
        count = rows.flow_vps * interval_s
        sure_vph = (count - 2 * np.sqrt(count)) / interval_s * 3600
        highs = pd.DataFrame({"busy_vph": flow_vph, "sure_vph": sure_vph, "fast_kmh": speed_kmh})
        times = pd.DataFrame(
            {
                "day_s": covered_s * (daytime & (flow_vph > 0)),
                "crowded_s": covered_s * (speed_kmh.between(*CROWDED_KMH) & (flow_vph > 0)),
                "speed_s": covered_s * (speed_kmh > 0),
            }
        )
        code, names = pd.factorize(rows.detector)
        part = highs.groupby(code).quantile(0.95).join(times.groupby(code).sum())
        self._parts.append(part.set_axis(names.rename("detector")))
        if len(self._parts) > 8:
            self._parts = [self._table()]

    def add_grid(self, grid: Grid, detectors: Sequence[str]) -> None:
        """Take in readings that are on the five-minute grid."""
        cells = np.random.default_rng(0).integers(grid.flow_vps.size or 1, size=_SAMPLE_ROWS)
        cells = cells if grid.flow_vps.size > _SAMPLE_ROWS else np.arange(grid.flow_vps.size)
        row, column = np.divmod(cells, max(len(detectors), 1))
        readings = {
            "timestamp": pd.to_datetime(grid.ends_s[row] - STEP_S, unit="s", utc=True),
            "detector": np.asarray(detectors)[column],
            "interval_s": float(STEP_S),
            "flow_vps": np.maximum(grid.flow_vps[row, column], 0),
            "speed_mps": grid.speed_mps[row, column],
            "observed": 1.0,
        }
        self.add(pd.DataFrame(readings))

    def _table(self) -> pd.DataFrame:
        each = pd.concat(self._parts).groupby(level=0)
        return each.agg({name: "sum" if str(name).endswith("_s") else "max" for name in self._parts[0]})

    def doubts(self, detectors: pd.DataFrame) -> list[str]:
        """What does not fit the detectors' `kind` and `lanes`, each with its likely cause."""
        if not self._parts:
            return []
        peaks = self._table().join(detectors.set_index("detector")[["kind", "lanes"]])
        stations = peaks[peaks.kind == "mainline"]
        found = [_too_many(peaks), _too_few(stations) or _one_lane(stations), _other_speed_unit(stations)]
        return [text for text in found if text]


def _too_many(peaks: pd.DataFrame) -> str:
    over = peaks[peaks.sure_vph > peaks.lanes.fillna(LANES_IF_UNKNOWN) * MOST_LANE_FLOW_VPH]
    if over.empty:
        return ""
    return (
        f"The flow is more than the lanes can carry at {_listed(over)}. Check the number of lanes, whether "
        "both directions were counted, and whether hourly rates were read as counts (--flow-unit vph)."
    )


def _too_few(stations: pd.DataFrame) -> str:
    """One quiet station may be a faulty one, which is for the health checks to find."""
    judged = stations[stations.day_s >= _LEAST_S]
    under = judged[judged.busy_vph < judged.lanes.fillna(2) * LEAST_DAY_FLOW_VPH]
    if 2 * len(under) <= len(judged):
        return ""
    return (
        f"The flow by day is very low for a freeway at {_listed(under)}. "
        "Check whether counts were read as hourly rates (--flow-unit count), and the time zone."
    )


def _one_lane(stations: pd.DataFrame) -> str:
    judged = stations[(stations.crowded_s >= _LEAST_S) & (stations.lanes > 1)]
    under = judged[judged.busy_vph < judged.lanes * LEAST_CROWDED_FLOW_VPH]
    if 2 * len(under) <= len(judged):
        return ""
    return (
        f"Traffic is slow, yet the flow stays far below what the lanes carry, at {_listed(under)}. "
        "A flow must be the sum of all lanes, not one lane's or their mean; "
        "or the speeds are mph (--speed-unit mph)."
    )


def _other_speed_unit(stations: pd.DataFrame) -> str:
    if (fast_kmh := stations.fast_kmh.dropna()).size and fast_kmh.median() > FREE_KMH[1]:
        return (
            f"Speeds reach {fast_kmh.median():,.0f} km/h at most stations. "
            "Check whether km/h were read as another unit (--speed-unit kmh)."
        )
    if (fast_kmh := stations.fast_kmh[stations.speed_s >= _LEAST_FREE_S]).size and (
        fast_kmh.quantile(0.75) < FREE_KMH[0]
    ):
        return (
            f"Speeds hardly pass {fast_kmh.median():,.0f} km/h at most stations. "
            "Check whether mph were read as km/h (--speed-unit mph)."
        )
    return ""


def _listed(peaks: pd.DataFrame) -> str:
    shown = [
        f"{name} ({flow_vph:,.0f} veh/h{f' on {lanes:.0f} lane' * (lanes > 0)}{'s' * (lanes > 1)})"
        for name, flow_vph, lanes in zip(peaks.index[:_SHOWN], peaks.busy_vph, peaks.lanes, strict=False)
    ]
    return ", ".join(shown) + f" and {len(peaks) - _SHOWN:,} more" * (len(peaks) > _SHOWN)
