"""The make behind `--format rtcm3`: a base station that sends its origin's measurements."""

import math
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from protocol.arrays import Floats
from protocol.records.fixes import FIX_3D, FixBlock, Observed
from protocol.records.navigation import Ephemeris
from protocol.records.systems import LETTERS, SLOTS, USABLE_LETTERS
from protocol.rtcm3.writing import BaseWriter
from protocol.time.scales import NS
from receiver.device.makes.make import Dialect, Make
from receiver.models import geodesy
from receiver.origins.origin import Origin

# A longer survey gains little, since a standalone fix's errors last for hours, and no rover can start before it ends.
_SURVEY_S = 30
# No sound standalone fix is this far from the antenna.
_FAR_M = 100


class _Survey:
    """The mean of a station's first fixes, which is held from then on."""

    def __init__(self) -> None:
        self.mean_m: tuple[float, ...] | None = None
        self._first_ns, self._sum_m, self._fixes = 0, np.zeros(3), 0

    def add(self, time_ns: int, position_m: Floats) -> None:
        if self.mean_m is None:
            self._first_ns = self._first_ns if self._fixes else time_ns
            self._sum_m, self._fixes = self._sum_m + position_m, self._fixes + 1
            if round(abs(time_ns - self._first_ns) / NS) >= _SURVEY_S:
                self.mean_m = tuple((self._sum_m / self._fixes).tolist())


class BaseStation(Make):
    """A device that sends RTCM 3 and obeys no host. Its place is `--base-at`, else its origin's, else surveyed."""

    def __init__(self, dialect: Dialect, origin: Origin) -> None:
        super().__init__(dialect, origin.restart)
        self.fit = None
        self._origin, self._writer, self._survey = origin, BaseWriter(0), _Survey()
        settings = origin.firmware.settings
        self._at_m, systems = settings.base_at_m, settings.systems
        # The place is this station's, so the firmware is not to wait for a base there.
        origin.firmware.settings = replace(settings, base_at_m=None)
        # Systems that give no fix go out too, unless the user has chosen some.
        self._letters = LETTERS if systems == USABLE_LETTERS else systems
        self._observed: Observed | None = None
        self._epochs: list[tuple[bytes, bytes]] = []
        """The frames of each epoch of the latest block, and the greeting that follows them."""
        self._epochs_seen, self._greeting = 0, b""
        self._counts: Counter[str] = Counter()

    @property
    def warnings(self) -> list[str]:
        counts, notes = self._counts, []
        if counts["surveyed"]:
            notes.append(
                f"The station's place was surveyed, as the mean of its first {_SURVEY_S} s of fixes. It is metres off, "
                "and so will its rovers be. Pass --base-at with the true one."
            )
        elif counts["unplaced"] and not counts["stated"]:
            notes.append(
                f"No station's place (1005) was sent: it states none, and gave no {_SURVEY_S} s of fixes to survey. "
                "Pass --base-at."
            )
        if counts["far"] > counts["fixes"] / 10:
            notes.append(
                f"{counts['far']} of its {counts['fixes']} fixes lie over {_FAR_M} m from the place in message 1005. "
                "Either that is wrong, or the receiver moved and is no base."
            )
        if unfit := sorted(self._writer.unfit):
            notes.append(f"RTCM cannot hold an ephemeris of {', '.join(unfit)}, so it was left out.")
        if lost := self._writer.msm.left_out:
            notes.append(f"Left out of the RTCM: {'; '.join(f'{count} {what}' for what, count in lost.items())}.")
        return notes

    def greeting(self) -> bytes:
        return self._greeting

    def take_correction(self, frame: bytes) -> None:
        return None

    def write(self, fixes: FixBlock) -> list[bytes]:
        return [frames for frames, _ in self._encoded(fixes)]

    def epoch(self, fixes: FixBlock, row: int) -> bytes:
        frames, self._greeting = self._encoded(fixes)[row]
        return frames

    def _encoded(self, fixes: FixBlock) -> list[tuple[bytes, bytes]]:
        """Each block is encoded once, for files and ports alike, since the writer follows the phase through it."""
        assert fixes.observed is not None
        if fixes.observed is not self._observed:
            self._observed, self._epochs = fixes.observed, self._encode(fixes, fixes.observed)
        return self._epochs

    def _encode(self, fixes: FixBlock, observed: Observed) -> list[tuple[bytes, bytes]]:
        writer, before, self._epochs_seen = self._writer, self._epochs_seen, self._origin.firmware.account.epochs
        if self._epochs_seen - before != len(fixes):
            # A seek has passed over epochs, and over any slips in them.
            writer.msm.restart()
        is_wanted = np.array([letter in self._letters for letter in LETTERS])[observed.measurements.satellite // SLOTS]
        measurements = observed.measurements.take(np.flatnonzero(is_wanted))
        rows = np.searchsorted(measurements.epoch, np.arange(len(fixes) + 1)).tolist()
        position_m = geodesy.to_ecef(np.radians(fixes.latitude_deg), np.radians(fixes.longitude_deg), fixes.height_m)
        epochs = []
        for row, station in enumerate(self._origin.stations(fixes)):
            time_ns, measured = int(observed.time_ns[row]), measurements.take(slice(rows[row], rows[row + 1]))
            if station.number != writer.number:
                self._survey = _Survey()
            writer.number, writer.make = station.number, station.make
            fix_m = position_m[:, row] if fixes.mode[row] == FIX_3D else None
            antenna_m = self._place_m(time_ns, self._at_m or station.antenna_m, fix_m)
            held = partial(self._held, observed, row)
            epochs.append((writer.epoch(time_ns, measured, observed.channels, antenna_m, held), writer.greeting()))
        return epochs

    def _place_m(
        self, time_ns: int, stated_m: tuple[float, ...] | None, fix_m: Floats | None
    ) -> tuple[float, ...] | None:
        if stated_m is None and fix_m is not None:
            self._survey.add(time_ns, fix_m)
        place_m = stated_m or self._survey.mean_m
        self._counts["stated" if stated_m else "surveyed" if place_m else "unplaced"] += 1
        if place_m and fix_m is not None:
            self._counts["fixes"] += 1
            self._counts["far"] += math.dist(place_m, fix_m) > _FAR_M
        return place_m

    def _held(self, observed: Observed, row: int) -> list[Ephemeris]:
        return [ephemeris for ephemeris in observed.ephemerides(row) if ephemeris.satellite[0] in self._letters]
