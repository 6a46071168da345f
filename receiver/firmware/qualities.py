"""How many of a run's fixes were of each quality."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from protocol.arrays import Floats
from protocol.records.fixes import CORRECTED_QUALITIES, NO_FIX, RTK_FIXED, FixBlock, quality_name

IN_WORDS = {
    "rtk-fixed": "RTK fixed",
    "rtk-float": "RTK float",
    "dgps": "DGPS",
    "standalone": "standalone",
    "dead-reckoning": "dead reckoning",
}
"""The qualities as people read them, the best first."""


def in_words(quality: int) -> str:
    """One of IN_WORDS, from GGA's number."""
    return IN_WORDS[quality_name(quality)]


@dataclass
class Qualities:
    """A count of the fixes by their quality, with the time that the integers took."""

    counts: Counter[int] = field(default_factory=Counter)
    """By GGA's number."""
    first_rtk_fixed_s: float | None = None
    """Since the first epoch."""

    def count(self, block: FixBlock, elapsed_s: Floats) -> None:
        """Add the next block, given each epoch's time since the first."""
        self.counts.update(block.quality[block.mode != NO_FIX].tolist())
        if self.first_rtk_fixed_s is None and self.counts[RTK_FIXED]:
            self.first_rtk_fixed_s = float(elapsed_s[np.argmax(block.quality == RTK_FIXED)])

    def summary(self) -> str:
        """The counts and shares in a line; empty if no fix was corrected."""
        if not any(self.counts[quality] for quality in CORRECTED_QUALITIES):
            return ""
        named = {in_words(quality): count for quality, count in self.counts.items()}
        shares = ", ".join(
            f"{named[name]} {name} ({100 * named[name] / self.counts.total():.1f} %)"
            for name in IN_WORDS.values()
            if name in named
        )
        if self.first_rtk_fixed_s is None:
            return shares
        return f"{shares}; first RTK fix after {self.first_rtk_fixed_s:.1f} s"
