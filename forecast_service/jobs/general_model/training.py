"""Fits the general model's trees to the examples of all corridors."""

import logging

import numpy as np

from forecast_service.forecast.outlook.boosting import Size, fit_median, fit_quantile
from forecast_service.forecast.outlook.examples import FLOW_NOISE, SPEED_NOISE_MPS, Examples
from forecast_service.forecast.outlook.trees import LEVELS, Trees, with_columns

log = logging.getLogger(__name__)

_SPEED = Size(trees=400, leaves=63, examples_a_leaf=80, learning_rate=0.13, drawn=0.4)
_FLOW = _QUANTILE = Size(trees=40, leaves=31, examples_a_leaf=200, learning_rate=0.3)
_FEWER = 6  # flows and quantiles are learned from one example in so many
_CREDIT = """\
# The general model of forecast-service's outlook, written by `python -m forecast_service.jobs.general_model`.
# It holds boosted trees and no readings. It was trained on:
# - I-405 and I-210, California: Caltrans PeMS, by way of asu-trans-ai-lab/cbi_plus and ggomes/L0-imputation-2
# - I-15, Utah: field detectors, by way of UMD-Mtrail/Field-data-for-macroscopic-traffic-flow-model
# - A10, A5 and A9, Amsterdam: Rijkswaterstaat and NDW, gridded by TU Delft's DiTTlab, by way of
#   RomainLITUD/NL_Traffic_Prediction_Demo
"""


def fit_general_model(examples: Examples) -> Trees:
    """Return the trees for the median speed, the flow, and the quantiles of the speed."""
    log.info("Learning speeds from %s examples", f"{len(examples.matrix):,}")
    parts = {"speed": fit_median(examples.matrix, examples.speed_error_mps, _SPEED, SPEED_NOISE_MPS)}
    log.info("Learning flows and quantiles")
    some = examples.take(np.arange(0, len(examples.matrix), _FEWER))
    parts["flow"] = fit_median(some.matrix, some.flow_error, _FLOW, FLOW_NOISE)
    mended_mps = Trees.of(parts).predict("speed", some.matrix)
    matrix = with_columns(some.matrix, some.speed_guess_mps + mended_mps)
    for level in LEVELS:
        parts[f"quantile {level}"] = fit_quantile(matrix, some.speed_error_mps - mended_mps, _QUANTILE, level)
    return Trees.of(parts, _CREDIT)
