"""A scenario's `freeze` events, which act on the fixes as the command does."""

import numpy as np

from protocol.arrays import Bools
from protocol.records.fixes import NO_FIX, FixBlock
from receiver.firmware.overrides import HeldFix


class Freezer:
    """Repeats the last fix from before a freeze. Where there has been none, it waits for the first."""

    def __init__(self) -> None:
        self._held: HeldFix | None = None

    def apply(self, fixes: FixBlock, is_frozen: Bools) -> FixBlock:
        """The next block, with the epochs that are frozen."""
        reported, has_fix = fixes, fixes.mode != NO_FIX
        for rows in np.split(np.arange(len(fixes)), np.flatnonzero(np.diff(is_frozen)) + 1):
            fixed = rows[has_fix[rows]].tolist()
            if fixed and not is_frozen[rows[0]]:
                self._held = HeldFix(fixes, fixed[-1])
            elif fixed and self._held is None:
                self._held, rows = HeldFix(fixes, fixed[0]), rows[rows >= fixed[0]]
            if self._held and is_frozen[rows[0]]:
                reported = self._held.repeated(reported, np.isin(np.arange(len(fixes)), rows))
        return reported
