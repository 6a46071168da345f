"""Dates RTCM's ephemerides, whose week numbers are short, or missing."""

from functools import lru_cache

from protocol.errors import UNIDENTIFIED, PassedOverError
from protocol.layout import Fields
from protocol.navigation import beidou, glonass, inav, lnav
from protocol.navigation.alerts import AlertWatch
from protocol.navigation.kepler import week_of_toe
from protocol.records.navigation import Ephemeris, KeplerEphemeris
from protocol.records.systems import BY_LETTER, SATELLITE_IDS
from protocol.rtcm3 import messages
from protocol.stream.timeline import Timeline
from protocol.time.dating import Calendar
from protocol.time.scales import GALILEO_FIRST_WEEK, WEEK_S
from protocol.time.week_vote import REACH_S, Witness

# A GLONASS message older than this may be of a satellite that has since left its slot.
_STALE_S = 3600
_RINEX_WEEK_OFFSETS = {"G": 0, "J": 0, "E": GALILEO_FIRST_WEEK, "C": 0}


@lru_cache(maxsize=1024)
def parse(payload: bytes) -> Fields:
    """The fields of an ephemeris message, with its `satellite`. The result is shared, so leave it unchanged."""
    number = messages.message_number(payload)
    fields = messages.parse(messages.EPHEMERIDES[number], payload)
    satellite = f"{messages.EPHEMERIS_LETTERS[number]}{fields['number']:02d}"
    if satellite not in SATELLITE_IDS:
        raise PassedOverError(UNIDENTIFIED)
    return fields | {"satellite": satellite}


class EphemerisReader:
    """The reader of RTCM's ephemerides. It announces each new one, and again if the stream's date is corrected."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._latest: dict[tuple[int, str], tuple[Fields, Ephemeris | None]] = {}
        self._alerts = AlertWatch(timeline.calendar, timeline.announce)
        self._stretch, self._revision = timeline.calendar.stretch, timeline.calendar.revision

    def forget(self) -> None:
        """Start afresh, as after a cold start."""
        self._latest.clear()
        self._alerts.forget()

    def add(self, payload: bytes) -> None:
        """Take an ephemeris message."""
        fields = parse(payload)
        key = fields["message_number"], fields["satellite"]
        if key not in self._latest or self._latest[key][0] is not fields:
            self._publish(key, fields)
        if fields["satellite"][0] == "R" and not self._is_stale(self._latest[key][1]):
            self._alerts.hear(fields["satellite"], is_raised=_is_flagged(fields))

    def catch_up(self) -> None:
        """Follow the calendar, which may have learnt or changed the week."""
        calendar = self._timeline.calendar
        if self._stretch != calendar.stretch:
            self._stretch = calendar.stretch
            # Those heard just before a splice showed may belong to the new recording.
            self._latest = {key: (fields, None) for key, (fields, _) in self._latest.items() if fields.get("nt", 1)}
        if self._revision != calendar.revision:
            self._revision = calendar.revision
            for key, (fields, _) in list(self._latest.items()):
                self._publish(key, fields, is_witness=False)

    def _is_stale(self, ephemeris: Ephemeris | None) -> bool:
        now_s = self._timeline.calendar.now_s
        return ephemeris is not None and now_s is not None and abs(ephemeris.reference_s - now_s) > _STALE_S

    def _publish(self, key: tuple[int, str], fields: Fields, is_witness: bool = True) -> None:
        calendar = self._timeline.calendar
        ephemeris = _dated(fields, calendar)
        if ephemeris is not None and is_witness and ephemeris.is_plausible():
            _bear_witness(ephemeris, fields, calendar)
        if ephemeris is not None and (key not in self._latest or ephemeris != self._latest[key][1]):
            self._timeline.announce(ephemeris)
        self._latest[key] = fields, ephemeris


def _is_flagged(fields: Fields) -> bool:
    """Whether message 1020 forbids use by string 5's `ln`, or by the almanac's `Cn`, in which 1 means healthy.

    `Bn` and string 3's `ln` are the ephemeris's own health.
    """
    by_string_5 = fields["has_string_5"] and fields["ln_5"]
    return bool(by_string_5 or (fields["has_almanac_health"] and not fields["almanac_health"]))


def _bear_witness(ephemeris: Ephemeris, fields: Fields, calendar: Calendar) -> None:
    letter = ephemeris.satellite[0]
    if isinstance(ephemeris, KeplerEphemeris):
        stated_s = ephemeris.reference_s + WEEK_S * (
            _stated_week(fields, calendar) + _RINEX_WEEK_OFFSETS[letter] - ephemeris.week
        )
        calendar.witness(ephemeris.satellite, Witness(stated_s, letter in "EC", may_be_week_of_sending=True))
    elif fields["has_string_5"] and fields["n4"] and fields["nt"]:
        calendar.witness(ephemeris.satellite, Witness(ephemeris.reference_s, tells_era=True))


def _stated_week(fields: Fields, calendar: Calendar) -> int:
    return calendar.full_week(fields["week"]) if fields["satellite"][0] in "GJ" else int(fields["week"])


def _dated(fields: Fields, calendar: Calendar) -> Ephemeris | None:
    satellite = fields["satellite"]
    letter = satellite[0]
    if letter == "R":
        fields = fields | {"n4": fields["n4"] * fields["has_string_5"]}
        channel = fields["frequency_id"] - messages.FREQUENCY_ID_OF_CHANNEL_0
        return glonass.to_ephemeris(satellite, fields, channel, calendar.now_s)
    week = _stated_week(fields, calendar)
    if calendar.time_of_week_s is not None:
        # Stations differ on whether the week is that of sending or of `toe`; the two part only near the week's turn.
        as_sent = week_of_toe(week, calendar.time_of_week_s, fields["toe"])
        toe_s = (as_sent + _RINEX_WEEK_OFFSETS[letter] + BY_LETTER[letter].first_week) * WEEK_S + fields["toe"]
        if calendar.now_s is None or abs(toe_s - calendar.now_s) < REACH_S:
            week = as_sent
    if letter == "E":
        return inav.to_ephemeris(satellite, fields, week, "INAV" if "tgd2" in fields else "FNAV")
    return (beidou.to_ephemeris if letter == "C" else lnav.to_ephemeris)(satellite, fields, week)
