"""Time as it passes in a replay, whatever jumps the capture's own time makes."""

import numpy as np

from protocol.arrays import Floats

# A longer gap is a splice or a pause in logging, and is not waited out.
LONGEST_GAP_S = 300


class Stopwatch:
    """Counts from the first epoch. A step backwards, or across a long gap, counts as the step before it."""

    def __init__(self) -> None:
        self.elapsed_s = 0.0
        self.step_s = 1.0
        self._last_s: float | None = None

    def advance(self, time_s: Floats) -> Floats:
        """The time elapsed at each of these epochs."""
        steps_s = np.diff(time_s, prepend=time_s[0] if self._last_s is None else self._last_s)
        is_regular = (steps_s > 0) & (steps_s <= LONGEST_GAP_S)
        latest = np.maximum.accumulate(is_regular * np.arange(1, len(steps_s) + 1))
        steps_s = np.append(self.step_s, steps_s)[latest]
        self.step_s = float(steps_s[-1])
        steps_s[0] *= self._last_s is not None
        elapsed_s: Floats = self.elapsed_s + np.cumsum(steps_s)
        self.elapsed_s, self._last_s = float(elapsed_s[-1]), float(time_s[-1])
        return elapsed_s
