"""Reads the sentences that another device has written."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from protocol.nmea.sentences import sentence
from protocol.records.fixes import UNKNOWN_TIME, FixBlock, Wording
from protocol.time.scales import DAY_S, NS, calendar_seconds, calendar_time, nearest

_TIME_FIELDS = {"RMC": 1, "GGA": 1, "GNS": 1, "ZDA": 1, "GST": 1, "GRS": 1, "GBS": 1, "GLL": 5}
_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-6]\d(?:\.\d*)?)")
_MAX_SENTENCES_AN_EPOCH = 500


def split_fields(text: bytes) -> list[str]:
    """A sentence's address and fields."""
    return text[1:].partition(b"*")[0].decode().split(",")


def _kind(fields: list[str]) -> str:
    return "" if fields[0].startswith("P") else fields[0][2:]


def time_of_day_s(fields: list[str]) -> float | None:
    """The UTC time in a sentence, if it has one."""
    place = _TIME_FIELDS.get(_kind(fields), len(fields))
    match = _TIME.fullmatch(fields[place]) if place < len(fields) else None
    return match and 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3])


def _midnight_s(fields: list[str]) -> float | None:
    try:
        if _kind(fields) == "RMC":
            year = int(fields[9][4:6])
            return calendar_seconds(date(year + (2000 if year < 80 else 1900), int(fields[9][2:4]), int(fields[9][:2])))
        if _kind(fields) == "ZDA":
            return calendar_seconds(date(int(fields[4]), int(fields[3]), int(fields[2])))
    except (ValueError, IndexError, OverflowError):
        pass
    return None


def position(fields: list[str]) -> tuple[float, float, float] | None:
    """Latitude, longitude and height above the ellipsoid in a GGA or RMC with a fix. A missing height is NaN."""
    try:
        if _kind(fields) == "GGA" and fields[6] not in ("", "0"):
            place, height_m = fields[2:6], float(fields[9] or "nan") + float(fields[11] or 0)
        elif _kind(fields) == "RMC" and fields[2] == "A":
            place, height_m = fields[3:7], float("nan")
        else:
            return None
        latitude, longitude = (
            (float(text) // 100 + float(text) % 100 / 60) * (-1 if side in ("S", "W") else 1)
            for text, side in (place[:2], place[2:])
        )
    except (ValueError, IndexError):
        return None
    return (latitude, longitude, height_m) if abs(latitude) <= 90 and abs(longitude) <= 180 else None


@dataclass
class RecordedEpoch:
    """The sentences that share a time."""

    time_s: float | None = None
    """Runs on across midnight, from the first day's."""
    first_midnight_s: float | None = None
    """What to add for calendar seconds, once a sentence has given the date."""
    sentences: list[bytes] = field(default_factory=list)


class EpochGrouper:
    """Cuts a log wherever the time changes or, while the device knows no time, where its cycle starts again."""

    def __init__(self) -> None:
        self._open = RecordedEpoch()
        self._kinds: set[str] = set()
        self._last_s: float | None = None

    def feed(self, sentences: list[bytes]) -> list[RecordedEpoch]:
        """The epochs that these sentences complete."""
        done = []
        for text in sentences:
            fields = split_fields(text)
            time_s, kind = time_of_day_s(fields), _kind(fields)
            if time_s is not None:
                time_s = self._last_s = time_s if self._last_s is None else nearest(time_s, DAY_S, self._last_s)
                is_new = bool(self._kinds) if self._open.time_s is None else abs(time_s - self._open.time_s) > 1e-4
            else:
                is_new = kind in self._kinds
            if is_new or len(self._open.sentences) >= _MAX_SENTENCES_AN_EPOCH:
                done += self.finish()
            if time_s is not None:
                self._open.time_s = time_s
                if (midnight_s := _midnight_s(fields)) is not None:
                    self._open.first_midnight_s = midnight_s + (time_of_day_s(fields) or 0) - time_s
            if kind in _TIME_FIELDS:
                self._kinds.add(kind)
            self._open.sentences.append(text)
        return done

    def finish(self) -> list[RecordedEpoch]:
        """The epoch still open."""
        epoch, self._open, self._kinds = self._open, RecordedEpoch(None, self._open.first_midnight_s), set()
        return [epoch] if epoch.sentences else []


def as_fixes(epochs: list[RecordedEpoch], receiver_s: list[float]) -> FixBlock:
    """Epochs as the record that devices play. `receiver_s` paces them."""
    utc_ns = np.array(
        [
            UNKNOWN_TIME if one.time_s is None else round((one.time_s + (one.first_midnight_s or 0)) * 1e3) * 10**6
            for one in epochs
        ]
    )
    block = FixBlock.unfixed(np.rint(np.array(receiver_s) * NS).astype(np.int64), utc_ns)
    return replace(block, wording=Wording([one.sentences for one in epochs], utc_ns))


def as_worded(fixes: FixBlock, wanted: Collection[str] | None) -> list[bytes]:
    """Each epoch's own sentences, of the kinds wanted or of all, at the time that the block now has."""
    assert fixes.wording is not None
    epochs = []
    for texts, stated_ns, utc_ns in zip(
        fixes.wording.sentences, fixes.wording.utc_ns.tolist(), fixes.utc_ns.tolist(), strict=True
    ):
        kept = texts if wanted is None else [text for text in texts if text[3:6].decode() in wanted]
        epochs.append(b"".join(text + b"\r\n" if utc_ns == stated_ns else restamp(text, utc_ns / NS) for text in kept))
    return epochs


def restamp(text: bytes, utc_s: float) -> bytes:
    """A sentence, with its line end, whose time and date are replaced where it has them."""
    fields = split_fields(text)
    if time_of_day_s(fields) is None:
        return text + b"\r\n"
    place = _TIME_FIELDS[_kind(fields)]
    decimals = len(fields[place].partition(".")[2][:3])
    moment = calendar_time(round(utc_s, decimals))
    fields[place] = f"{moment:%H%M%S.%f}"[: 7 + decimals].rstrip(".")
    if _midnight_s(fields) is not None:
        if _kind(fields) == "RMC":
            fields[9] = f"{moment:%d%m%y}"
        else:
            fields[2:5] = f"{moment:%d %m %Y}".split()
    return sentence(",".join(fields))
