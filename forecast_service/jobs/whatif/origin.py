"""The baseline of a moment."""

import logging
from typing import NamedTuple

from forecast_service.forecast.issue import what_lacked
from forecast_service.jobs.moments import Moment
from forecast_service.particleclaw import compile_kernel
from forecast_service.scenarios.baseline import assumed_share, record_baseline
from forecast_service.scenarios.comparison import Baseline

log = logging.getLogger(__name__)

_MOSTLY_ASSUMED = 1 / 3


class Origin(NamedTuple):
    """`lacked` says what data the forecast had to do without."""

    baseline: Baseline
    lacked: list[str]


def forecast_origin(moment: Moment, horizon_min: int, *, typical: bool = False) -> Origin:
    prepared, present, reported, notes = moment
    compile_kernel()
    log.info("Forecasting the baseline")
    # A typical day has no readings of its own to miss.
    lacked = [] if typical else what_lacked(prepared.model, prepared.history, present)
    baseline = record_baseline(prepared.history, present, reported, horizon_min)
    if (share := assumed_share(baseline)) > _MOSTLY_ASSUMED:
        lacked.append(
            f"{share:.0%} of the traffic enters by assumed ramps, so delays are probably overstated, "
            "the more so the longer the run"
        )
    return Origin(baseline, lacked + notes)
