"""Goes on training the general model on one road's own history."""

import logging

import numpy as np

from forecast_service.forecast.outlook.boosting import Size, fit_median
from forecast_service.forecast.outlook.examples import (
    FLOW_NOISE,
    SPEED_NOISE_MPS,
    Examples,
    draw_examples,
    joined,
    past_moments,
)
from forecast_service.forecast.outlook.history import History
from forecast_service.forecast.outlook.trees import (
    OwnTrees,
    Trees,
    expected_errors,
    general_model,
    with_columns,
)
from forecast_service.forecast.road.model import JAM_MPS
from ingest.calibration.periods import DAY_S
from ingest.detectors.grid import STEP_S

log = logging.getLogger(__name__)

_LEAST_DAYS, _LEAST_JAMMED = 5, 1500  # days and readings of jams; on less, more trees only learn the noise
_EXAMPLES_A_JAMMED, _MOST_EXAMPLES = 12, 160_000
_EXAMPLES_A_MOMENT = 70  # at least
_MOST_DESCRIBED, _DESCRIBED_AT_ONCE = 80_000, 5000  # moments times detectors, which bound time and memory
_LEAST_MOMENTS = 40
_PART_S = 6 * 3600
_TREES_A_DAY = 3


def learn_road(history: History) -> OwnTrees | None:
    """Return trees that mend what the general model gets wrong here, or None if the history is too short.

    The longer the history, the more trees. They see no runs of the solver, which would take too long.
    """
    jammed = history.grid.speed_mps < JAM_MPS
    days = len(np.unique(history.slots_of(history.grid.ends_s) // (DAY_S // STEP_S)))
    if days < _LEAST_DAYS or jammed.sum() < _LEAST_JAMMED:
        return None
    log.info("Learning from %d days of history", days)
    examples = _examples(history, min(_EXAMPLES_A_JAMMED * int(jammed.sum()), _MOST_EXAMPLES))
    if len(examples.matrix) < _LEAST_JAMMED:
        return None
    general = expected_errors(examples.matrix, examples.place_m, None)
    matrix = with_columns(examples.matrix, general.speed_mps, examples.place_m)
    size = Size(_TREES_A_DAY * days, leaves=48, examples_a_leaf=150, learning_rate=0.15)
    parts = {"speed": fit_median(matrix, examples.speed_error_mps - general.speed_mps, size, SPEED_NOISE_MPS)}
    if np.isfinite(examples.flow_error[::4]).sum() >= _LEAST_JAMMED:
        flow_error = (examples.flow_error - general.flow)[::4]
        parts["flow"] = fit_median(matrix[::4], flow_error, size._replace(trees=days), FLOW_NOISE)
    return OwnTrees(general_model().checksum, Trees.of(parts))


def _examples(history: History, count: int) -> Examples:
    """Draw about so many examples from the whole history, most of them at times with jams."""
    grid, rng = history.grid, np.random.default_rng(0)
    detectors = grid.speed_mps.shape[1]
    odds = np.where((grid.speed_mps < JAM_MPS).any(axis=1), 1.25, 0.25)
    moments = min(len(odds), count // _EXAMPLES_A_MOMENT, max(_MOST_DESCRIBED // detectors, _LEAST_MOMENTS))
    at_s = np.sort(rng.choice(grid.ends_s, moments, replace=False, p=odds / odds.sum()))
    part_s = max(min(_PART_S, _DESCRIBED_AT_ONCE // detectors * STEP_S), STEP_S)
    return joined(
        draw_examples(history, past_moments(grid, part), grid, count * len(part) // moments, rng)
        for part in np.split(at_s, np.flatnonzero(np.diff(at_s // part_s)) + 1)
    )
