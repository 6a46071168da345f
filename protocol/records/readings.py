"""What the messages of some epochs say, gathered in columns, whatever their format."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from protocol.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Messages:
    """A log's messages of one kind."""

    epoch: Ints
    texts: list[bytes]


class Readings:
    """Numbers by name, an entry for each epoch; NaN where no message tells.

    Besides the fields of `FixBlock` and its rows, the names are `dimensions`, `midnight_s` (what to add to the epoch's
    time of day for calendar seconds), `x_m` to `z_m_s` in the Earth-fixed frame, and of the corrections `station`,
    `age_s` and `most_age_s` (where only a limit is told).
    """

    def __init__(self, time_of_day_s: Floats, with_sky: bool) -> None:
        self.time_of_day_s, self.with_sky = time_of_day_s, with_sky
        self.columns: dict[str, Floats] = defaultdict(lambda: np.full(len(time_of_day_s), np.nan))
        self.looks: list[tuple[Ints, Ints, Floats, Floats]] = []
        """Epoch, satellite, azimuth and elevation in degrees."""
        self.signals: list[tuple[Ints, Ints, Ints, Floats]] = []
        """Epoch, satellite, signal (0 for the system's usual one) and its strength."""
        self.used: list[tuple[Ints, Ints]] = []
        """Epoch and satellite."""
        self.nonsense = 0
        """Messages that were passed over."""

    def put(self, epoch: Ints, **values: Floats) -> None:
        """Note what some messages say. It replaces what others have said, so read the best last."""
        for name, column in values.items():
            is_told = ~np.isnan(column)
            self.columns[name][epoch[is_told]] = column[is_told]
