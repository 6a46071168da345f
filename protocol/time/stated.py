"""The dates that a device states beside its measurements, as UTC in calendar seconds."""

import re
from datetime import date

from protocol.time.scales import calendar_seconds

_TIME = rb"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)[.\d]*"
_DATED_SENTENCES = {
    b"RMC,": re.compile(_TIME + rb",A,(?:[^,]*,){6}(?P<day>\d\d)(?P<month>\d\d)(?P<year>\d\d)\b"),
    b"ZDA,": re.compile(_TIME + rb",(?P<day>\d\d?),(?P<month>\d\d?),(?P<year>\d{4})\b"),
}


def utc_s(year: int, month: int, day: int, hour: int, minute: int, second: int) -> float | None:
    """None for a day that does not exist."""
    try:
        return calendar_seconds(date(year, month, day), 3600 * hour + 60 * minute + second)
    except ValueError:
        return None


def utc_in_sentence_s(sentence: bytes) -> float | None:
    """The time in a ZDA, or in an RMC with a fix."""
    pattern = _DATED_SENTENCES.get(sentence[3:7])
    if not (match := pattern and pattern.match(sentence, 7)):
        return None
    parts = {name: int(digits) for name, digits in match.groupdict().items()}
    if len(match["year"]) == 2:
        parts["year"] += 2000 if parts["year"] < 80 else 1900
    return utc_s(**parts)
