"""How many of a run's fixes were of each quality."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from protocol.arrays import Floats
from protocol.records.fixes import NO_FIX, RTK_FIXED, FixBlock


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
