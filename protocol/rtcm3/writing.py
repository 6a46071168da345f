"""Writes RTCM 3 as a base station does, from the layouts that parse it."""

from collections.abc import Callable, Sequence
from datetime import date
from functools import lru_cache

from construct import IntegerError

from protocol.arrays import Floats
from protocol.layout import BitLayout, Fields
from protocol.navigation import glonass, inav
from protocol.navigation.kepler import RANGE_ACCURACY_M
from protocol.records.measurements import Measurements
from protocol.records.navigation import Ephemeris, GlonassEphemeris, KeplerEphemeris
from protocol.rtcm3 import messages
from protocol.rtcm3.msm_writer import MsmWriter
from protocol.time.scales import DAY_S, ERA_WEEKS, GALILEO_FIRST_WEEK, MOSCOW_AHEAD_S, NS, calendar_seconds

__all__ = ["BaseWriter", "MsmWriter", "biases_frame", "descriptor_frame", "ephemeris_frame", "station_frame"]

_STATION_EVERY_NS, _EPHEMERIS_EVERY_NS = 10 * NS, 30 * NS
# Time tags wander, so an interval may fall short by this much.
_SLACK_NS = NS // 100
_EPHEMERIS_NUMBERS = {
    ("G", "LNAV"): 1019,
    ("R", "FDMA"): 1020,
    ("C", "D1"): 1042,
    ("C", "D2"): 1042,
    ("J", "LNAV"): 1044,
    ("E", "FNAV"): 1045,
    ("E", "INAV"): 1046,
}
_GLONASS_M = 1


def _frame(layout: BitLayout, fields: Fields) -> bytes:
    return messages.frame(messages.padded(layout.build(fields), layout.bits))


def station_frame(number: int, antenna_m: Sequence[float] | Floats) -> bytes:
    """Message 1005: where the station's antenna is, Earth-fixed."""
    fields = {"message_number": 1005, "station": number, "has_gps": 1, "has_glonass": 1, "has_galileo": 1}
    place = dict(zip(("x_m", "y_m", "z_m"), map(float, antenna_m), strict=True))
    return _frame(messages.STATIONS[1005], fields | place | {"single_oscillator": 1})


def descriptor_frame(number: int, make: str = "") -> bytes:
    """Message 1033. Of its texts only the receiver's type is filled in: the given `Station.make`, or SAGNAC."""
    start = messages.DESCRIPTORS_START.build({"message_number": messages.DESCRIPTORS, "station": number})
    receiver_type = (make or "sagnac").upper().encode("ascii")
    # The antenna's type, set-up number and serial number come before it, and the firmware and serial number after.
    return messages.frame(start.to_bytes(3) + bytes(3) + bytes([len(receiver_type)]) + receiver_type + bytes(2))


def biases_frame(number: int) -> bytes:
    """Message 1230, which says that GLONASS's code and phase need no alignment."""
    fields = {"message_number": messages.GLONASS_BIASES, "station": number, "is_aligned": 1, "signal_mask": 0b1111}
    return _frame(messages.ALL_BIASES, fields)


def ephemeris_frame(ephemeris: Ephemeris) -> bytes:
    """Message 1019, 1020, 1042, 1044, 1045 or 1046. Empty for an almanac, and for what the fields cannot hold."""
    return _ephemeris_frame(ephemeris, isinstance(ephemeris, GlonassEphemeris) and ephemeris.is_flagged)


@lru_cache(maxsize=1024)
def _ephemeris_frame(ephemeris: Ephemeris, is_flagged: bool) -> bytes:
    """The flag is passed apart, because records that differ only in it are equal."""
    number = _EPHEMERIS_NUMBERS.get((ephemeris.satellite[0], ephemeris.message))
    if number is None:
        return b""
    if isinstance(ephemeris, GlonassEphemeris):
        fields = _glonass_fields(ephemeris) | {"ln_5": is_flagged}
    else:
        fields = _kepler_fields(ephemeris)
    fields |= {"message_number": number, "number": int(ephemeris.satellite[1:])}
    try:
        return _frame(messages.EPHEMERIDES[number], fields)
    except IntegerError:
        return b""


def _kepler_fields(ephemeris: KeplerEphemeris) -> Fields:
    letter, accuracy_m = ephemeris.satellite[0], ephemeris.accuracy_m
    if letter == "E":
        return inav.ephemeris_fields(ephemeris) | {"week": ephemeris.week - GALILEO_FIRST_WEEK}
    # Each index reaches a quarter beyond its nominal accuracy, and the last stands for none.
    is_worse = (accuracy_m is None or accuracy_m > 1.25 * nominal_m for nominal_m in RANGE_ACCURACY_M if nominal_m)
    fields = vars(ephemeris) | {"ura_index": sum(is_worse)}
    if letter == "C":
        # Some RINEX files have an issue number of their own making where BeiDou sends five bits of age.
        return fields | {"iode": ephemeris.iode % 32, "iodc": ephemeris.iodc % 32, "health": ephemeris.health != 0}
    return fields | {"week": ephemeris.week % ERA_WEEKS, "fit_flag": ephemeris.fit_hours > (2 if letter == "J" else 4)}


def _glonass_fields(ephemeris: GlonassEphemeris) -> Fields:
    moscow_s = round(ephemeris.reference_s - ephemeris.leap_s) + MOSCOW_AHEAD_S
    intervals, in_interval_s = divmod(moscow_s - calendar_seconds(date(1996, 1, 1)), glonass.FOUR_YEARS_S)
    day, tb_s = divmod(in_interval_s, DAY_S)
    fields = vars(ephemeris) | {
        "frequency_id": ephemeris.channel + messages.FREQUENCY_ID_OF_CHANNEL_0,
        "bn": ephemeris.health != 0,
        "tb_s": tb_s,
        # The record does not keep when it was sent, so its reference time stands in.
        "tk_hours": tb_s // 3600,
        "tk_minutes": tb_s // 60 % 60,
        "m": _GLONASS_M,
        "nt": day + 1,
        # String 5 is there for the date. Its offsets to UTC and GPS time, which are not kept, go out as zero.
        "has_string_5": 1,
        "na": day + 1,
        "n4": intervals + 1,
    }
    state = zip("xyz", ephemeris.position_m, ephemeris.velocity_m_s, ephemeris.acceleration_m_s2, strict=True)
    for axis, position_m, velocity_m_s, acceleration_m_s2 in state:
        fields |= {f"{axis}_m": position_m, f"v{axis}_m_s": velocity_m_s, f"a{axis}_m_s2": acceleration_m_s2}
    return fields


def _is_due(time_ns: int, sent_ns: int, every_ns: int) -> bool:
    return not 0 <= time_ns - sent_ns < every_ns - _SLACK_NS


class BaseWriter:
    """The whole stream of a base station: MSM7, and now and then its place, its make and the ephemerides."""

    def __init__(self, number: int, make: str = "") -> None:
        self.number, self.make = number, make
        self.msm = MsmWriter(number)
        self.unfit: set[str] = set()
        """The satellites with an ephemeris that RTCM could not hold."""
        self._described: tuple[int, str, tuple[float, ...] | None] | None = None
        self._description, self._described_ns = b"", 0
        self._sent: dict[int, tuple[Ephemeris, bytes, int]] = {}
        """The current ephemerides by `id`, which is far quicker than their hash, with each frame and when it left."""

    def epoch(
        self,
        time_ns: int,
        measurements: Measurements,
        channels: Floats,
        antenna_m: Sequence[float] | Floats | None,
        ephemerides: Callable[[], Sequence[Ephemeris]],
    ) -> bytes:
        """One epoch's frames. A description or an ephemeris goes out when it is new, and every 10 s or 30 s."""
        if self.msm.number != self.number:
            self.msm.number = self.number
            self.msm.restart()
        frames = self._describe(time_ns, antenna_m), *self._announce(time_ns, ephemerides())
        return b"".join(frames) + self.msm.epoch(time_ns, measurements, channels)

    def greeting(self) -> bytes:
        """What a new listener needs before its first epoch: the latest description, and the current ephemerides."""
        return self._description + b"".join(frame for _, frame, _ in self._sent.values())

    def _describe(self, time_ns: int, antenna_m: Sequence[float] | Floats | None) -> bytes:
        described = self.number, self.make, None if antenna_m is None else tuple(antenna_m)
        if described != self._described:
            place = b"" if antenna_m is None else station_frame(self.number, antenna_m)
            self._described, self._description = described, place + descriptor_frame(self.number, self.make)
        elif not _is_due(time_ns, self._described_ns, _STATION_EVERY_NS):
            return b""
        self._described_ns = time_ns
        return self._description

    def _announce(self, time_ns: int, ephemerides: Sequence[Ephemeris]) -> list[bytes]:
        before, self._sent, frames = self._sent, {}, []
        for ephemeris in ephemerides:
            sent = before.get(id(ephemeris)) or next((sent for sent in before.values() if sent[0] == ephemeris), None)
            if sent is None or _is_due(time_ns, sent[2], _EPHEMERIS_EVERY_NS):
                sent = ephemeris, ephemeris_frame(ephemeris), time_ns
                frames.append(sent[1])
                if not sent[1]:
                    self.unfit.add(ephemeris.satellite)
            self._sent[id(ephemeris)] = ephemeris, sent[1], sent[2]
        return frames
