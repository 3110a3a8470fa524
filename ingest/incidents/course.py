"""The way that an incident's points take on the plane."""

from typing import NamedTuple

import numpy as np

from ingest.arrays import Bools, Floats, Ints
from ingest.incidents.records import Location
from ingest.network.geometry import angle_between, bearing, distance_m

CHORD_M = 400.0  # points this far apart do not show the road's heading between them
_MOST_POINTS = 50
_POINT_M = 12.0  # a shorter line has no heading to trust
_LONGEST_RAMP_M = 2000.0
_ASKEW_DEGREES, _CHORD_ASKEW_DEGREES = 45.0, 70.0


class Course(NamedTuple):
    """Some of an incident's points on the plane, with its heading at each (NaN if unknown).

    A road may be `askew` to a heading by so many degrees.
    """

    points: Floats
    along_m: Floats
    heading: Floats
    askew: Floats

    @classmethod
    def through(cls, points: Floats, heading: float | None) -> "Course":
        """Thin out a line. A single point takes the `heading` that its record gives."""
        step_m = distance_m(points[:-1], points[1:])
        if step_m.sum() < _POINT_M:
            known = np.array([np.nan if heading is None else heading])
            return cls(points[:1], np.zeros(1), known, np.array([_CHORD_ASKEW_DEGREES]))
        along_m, rank = np.r_[0, np.cumsum(step_m)], np.arange(len(points))
        before, after = np.maximum(rank - 1, 0), np.minimum(rank + 1, rank[-1])
        is_chord = (along_m[after] - along_m[before] > CHORD_M) | (len(points) == 2)
        askew = np.where(is_chord, _CHORD_ASKEW_DEGREES, _ASKEW_DEGREES)
        chosen = np.unique(np.linspace(0, rank[-1], _MOST_POINTS).round().astype(np.int64))
        return cls(
            points[chosen], along_m[chosen], bearing(points[before], points[after])[chosen], askew[chosen]
        )

    def is_directed(self, location: Location) -> bool:
        return location.signed is not None or bool(np.isfinite(self.heading).all())

    def is_longer_than_a_ramp(self) -> bool:
        return len(self.points) > 2 and bool(self.along_m[-1] > _LONGEST_RAMP_M)

    def agreement(self, point: Ints, heading: Floats) -> tuple[Bools, Bools]:
        """Tell at which points a road with these headings runs with the incident, and at which against it."""
        angle = angle_between(self.heading[point], heading)
        return ~(angle > self.askew[point]), angle >= 180 - self.askew[point]
