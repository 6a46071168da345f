"""The origins whose own measurements go out as a base station's."""

from collections.abc import Iterator

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.records.batch import Batch
from protocol.records.fixes import FixBlock
from protocol.records.stations import Station
from protocol.time.scales import NS
from receiver.firmware.diagnosis import has_measurements
from receiver.origins.playback import Computed
from receiver.origins.simulated import Simulated


class LoggedStation(Computed):
    """A raw log as a base, which needs neither ephemerides nor a fix."""

    def take(self, batch: Batch, is_last: bool = False, has_paused: bool = False) -> Iterator[FixBlock]:
        return self._solve(batch)

    @property
    def has_played(self) -> bool:
        return bool(self.firmware.account.epochs)

    def why_nothing(self) -> str:
        if self.firmware.cross_check.own_fixes() and not has_measurements(self.firmware.decoder):
            return "it has only its device's fixes, and RTCM needs raw measurements. Enable UBX-RXM-RAWX"
        return super().why_nothing()

    def warnings(self) -> list[str]:
        if not self.has_played or self.firmware.has_ephemerides():
            return super().warnings()
        return [*super().warnings(), "It has no ephemerides, so the RTCM has none. Pass --nav FILE to add them."]


class SimulatedStation(Simulated):
    """A simulation as a base, which states its true place."""

    def stations(self, fixes: FixBlock) -> list[Station]:
        return [Station(antenna_m=(x, y, z)) for x, y, z in self._latest.position_m.T[self._rows(fixes)].tolist()]

    def since_s(self, fixes: FixBlock) -> Floats:
        """The true times of the latest block's epochs, from the start."""
        return self._latest.since_s[self._rows(fixes)]

    def _rows(self, fixes: FixBlock) -> Ints:
        """Which of the latest simulated epochs each one is. Dropped bytes may have cost some."""
        assert fixes.observed is not None
        time_s = self.bench.start_s + self._latest.since_s
        return np.searchsorted((time_s[1:] + time_s[:-1]) / 2, fixes.observed.time_ns / NS)
