"""What the readers of one import share: its options, and its account of what went wrong."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field

from ingest.detectors.options import ReadOptions
from ingest.detectors.results import SHOWN_REJECTIONS, Rejection


@dataclass(eq=False)
class Job:
    """`layouts` describes DATEX II sites. See `formats.datex2_sites.Layout`."""

    options: ReadOptions
    layouts: dict[str, str] = field(default_factory=dict)
    rejected: int = 0
    rejections: list[Rejection] = field(default_factory=list)
    latest: Rejection | None = None
    _warned: set[str] = field(default_factory=set)

    def reject(self, count: int, first: Sequence[Rejection]) -> None:
        """Count rows that are left out, and keep the first few to show."""
        self.rejected += count
        self.latest = first[0] if first else self.latest
        self.rejections = [*self.rejections, *first][:SHOWN_REJECTIONS]

    def take_rejections(self) -> tuple[int, list[Rejection]]:
        """What was rejected since the last call."""
        taken = self.rejected, self.rejections
        self.rejected, self.rejections = 0, []
        return taken

    def warn(self, file: str, trouble: str, example: str = "") -> None:
        """Tell of each kind of trouble once, with the first file that has it."""
        if trouble not in self._warned:
            self._warned.add(trouble)
            logging.getLogger(__name__).warning("%s: %s%s", file, trouble, example and f" ({example})")
