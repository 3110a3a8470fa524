"""The boosted trees that mend the outlook's first guesses: the general model, and a road's own trees.

The general model ships with the package. It has one set of trees for the median speed, one for the flow, and
one for each of `LEVELS`, the quantiles of the speed about that median. A road's own trees go on from where
the general model's median and flow end, and may also ask where on the road a detector is.
"""

import re
import zlib
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from forecast_service.forecast.outlook.forest import Forest
from ingest.arrays import Floats

GENERAL_MODEL = Path(__file__).with_name("general-model.txt")
LEVELS = (0.1, 0.3, 0.7, 0.9)
_HEADING = re.compile(r"^\[trees: (.+)\]\n", re.MULTILINE)


class Errors(NamedTuple):
    """What the trees expect the first guesses to be off by, for each row of features."""

    speed_mps: Floats
    flow: Floats
    """As a share of capacity."""


@dataclass(frozen=True, eq=False)
class Trees:
    """Named sets of trees. `text` has each in LightGBM's format, after a line such as `[trees: speed]`."""

    text: str

    @classmethod
    def of(cls, parts: dict[str, str], preface: str = "") -> "Trees":
        """Join LightGBM's texts under their names."""
        return cls(preface + "".join(f"[trees: {name}]\n{text}" for name, text in parts.items()))

    @cached_property
    def checksum(self) -> int:
        return zlib.crc32(self.text.encode())

    @cached_property
    def _forests(self) -> dict[str, Forest]:
        _, *parts = _HEADING.split(self.text)
        return {name: Forest.parse(text) for name, text in zip(parts[::2], parts[1::2], strict=True)}

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Trees, (self.text,)

    def predict(self, name: str, matrix: np.ndarray) -> Floats:
        """Return what one set gives for each row, or zeros if there is no such set."""
        if name not in self._forests or not len(matrix):
            return np.zeros(len(matrix))
        return self._forests[name].predict(matrix)


class OwnTrees(NamedTuple):
    """What a calibration has learned of its road, beyond the general model with that checksum."""

    general_checksum: int
    trees: Trees


def general_model() -> Trees:
    """Return the model that ships with the package."""
    return _read(GENERAL_MODEL)


@cache
def _read(path: Path) -> Trees:
    return Trees(path.read_text("utf-8"))


def expected_errors(matrix: np.ndarray, place_m: Floats, own: OwnTrees | None) -> Errors:
    """Return the median errors of the first guesses, for features of detectors at these places."""
    general = general_model()
    errors = Errors(general.predict("speed", matrix), general.predict("flow", matrix))
    if own is None:
        return errors
    matrix = with_columns(matrix, errors.speed_mps, place_m)
    return Errors(
        errors.speed_mps + own.trees.predict("speed", matrix), errors.flow + own.trees.predict("flow", matrix)
    )


def spread_mps(matrix: np.ndarray, median_mps: Floats, levels: Floats) -> Floats:
    """Return, by row and level, how far that quantile of the speed is from the forecast median."""
    matrix = with_columns(matrix, median_mps)
    known = np.column_stack([general_model().predict(f"quantile {level}", matrix) for level in LEVELS])
    below, above = np.minimum(known[:, :2], 0), np.maximum(known[:, 2:], 0)
    ordered = np.sort(np.column_stack([below, np.zeros(len(known)), above]), axis=1)
    return np.asarray(ordered @ interpolation(np.array(sorted([*LEVELS, 0.5])), levels).T)


def interpolation(known: np.ndarray, wanted: np.ndarray) -> Floats:
    """Return the matrix that interpolates values at the `known` points linearly to the `wanted` ones."""
    return np.column_stack([np.interp(wanted, known, unit) for unit in np.eye(len(known))])


def with_columns(matrix: np.ndarray, *columns: Floats) -> np.ndarray:
    """Return the features with more columns after them, laid out column by column."""
    return np.vstack([matrix.T, *(column.astype(matrix.dtype) for column in columns)]).T
