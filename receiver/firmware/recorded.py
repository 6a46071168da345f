"""The recording device's own fixes, as the record that computed ones have too."""

import datetime
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from protocol.arrays import Bools, Floats, Ints
from protocol.errors import InputError
from protocol.nmea.fields import kind_of
from protocol.recorded.cycles import Cutter, Cycle
from protocol.recorded.reading import read_cycles
from protocol.records.batch import Batch
from protocol.records.fixes import (
    CORRECTED_QUALITIES,
    DEAD_RECKONING,
    ESTIMATED,
    FIX_2D,
    FIX_3D,
    NO_FIX,
    STANDALONE,
    UNKNOWN_TIME,
    Differential,
    FixBlock,
    SkyView,
    SystemsSeen,
    Wording,
    course_of,
)
from protocol.records.readings import Readings
from protocol.records.systems import SLOTS, SYSTEMS, signal_id
from protocol.time.scales import DAY_S, NS, calendar_seconds
from receiver.firmware.stopwatch import Unwinder
from receiver.models import geodesy
from receiver.models.geoid import geoid_height_m

_POSITION_SENTENCES = (b"GGA", b"RMC", b"GNS", b"GLL")
_USUAL_SIGNALS = np.array([signal_id("2I" if system.letter == "C" else "1C") for system in SYSTEMS])
# Where a date is needed, this many epochs wait for the log's first.
_MOST_UNDATED = 3600


class RecordedFixes:
    """Takes a device's messages, and gives each of their epochs once.

    With `needs_date`, epochs wait for the log's first date; `day` stands in where it has none.
    """

    def __init__(self, day: datetime.date | None = None, with_sky: bool = True, needs_date: bool = False) -> None:
        self.epochs = self.fixes = self.nonsense = 0
        self.with_sky, self.needs_date = with_sky, needs_date
        self._day, self._systems_seen = day, SystemsSeen()
        self.rewind()

    def rewind(self) -> None:
        """Get ready for the log's first message."""
        self._cutter, self._unwinder, self._waiting = Cutter(), Unwinder(), list[Cycle]()
        self._origin_s = np.nan
        """What to add to the running time for calendar seconds."""

    def feed(self, messages: list[bytes], is_last: bool = False) -> FixBlock | None:
        """The epochs that these messages complete."""
        done = self._cutter.feed(messages) + (self._cutter.finish() if is_last else [])
        cycles, self._waiting = self._waiting + done, []
        if not (done or (is_last and cycles)):
            self._waiting = cycles
            return None
        with np.errstate(all="ignore"):
            readings = read_cycles(cycles, self.with_sky)
            fixes = _fix_block(readings)
        is_undated = np.isnan(self._origin_s) and np.isnan(readings.columns["midnight_s"]).all()
        if is_undated and self.needs_date and (fixes.mode != NO_FIX).any():
            if len(cycles) < _MOST_UNDATED and not is_last:
                self._waiting = cycles
                return None
            if self._day is None:
                raise InputError("it gives times but no date, which this output needs. Pass --date YYYY-MM-DD")
        self.epochs, self.fixes = self.epochs + len(cycles), self.fixes + int(np.count_nonzero(fixes.mode))
        self.nonsense += readings.nonsense
        return self._timed(fixes, readings, cycles)

    def blocks(self, batches: Iterable[Batch]) -> Iterator[FixBlock]:
        """Read a whole stream."""
        yield from filter(None, (self.feed(batch.own) for batch in batches))
        yield from filter(None, [self.feed([], is_last=True)])

    def _timed(self, fixes: FixBlock, readings: Readings, cycles: list[Cycle]) -> FixBlock:
        is_timed, is_leap = ~np.isnan(readings.time_of_day_s), readings.time_of_day_s >= DAY_S
        running_s = self._unwinder.running_s(readings.time_of_day_s)
        told_s = np.round((readings.columns["midnight_s"] + readings.time_of_day_s - running_s) / DAY_S) * DAY_S
        # Each date holds until the next, and the first also for what came before it.
        origins_s = np.append(self._origin_s, told_s)
        known = np.flatnonzero(~np.isnan(origins_s))
        if len(known):
            latest = np.searchsorted(known, np.arange(1, len(origins_s)), "right") - 1
            origins_s = origins_s[known[np.maximum(latest, 0)]]
            self._origin_s = origins_s[-1]
        else:
            origins_s = np.full(len(told_s), calendar_seconds(self._day) if self._day else 0.0)
        utc_ms = np.rint((running_s + origins_s - is_leap) * 1000).astype(np.int64)
        utc_ns = np.where(is_timed, np.where(utc_ms < 0, utc_ms % (1000 * DAY_S), utc_ms) * (NS // 1000), UNKNOWN_TIME)
        return replace(
            fixes,
            receiver_ns=np.rint(running_s * NS).astype(np.int64),
            utc_ns=utc_ns,
            in_leap_second=is_leap,
            is_multi_system=self._systems_seen.is_multi_system(fixes.sky),
            wording=_wording(cycles, utc_ns),
        )


def _wording(cycles: list[Cycle], utc_ns: Ints) -> Wording:
    sentences = [[message for message in cycle.messages if message[0] in b"$!"] for cycle in cycles]
    is_whole = [
        len(own) == len(cycle.messages) or any(kind_of(text) in _POSITION_SENTENCES for text in own)
        for own, cycle in zip(sentences, cycles, strict=True)
    ]
    return Wording(sentences=sentences, is_whole=np.array(is_whole), utc_ns=utc_ns)


def _fill(columns: dict[str, Floats], **values: Floats) -> None:
    for name, value in values.items():
        columns[name] = np.where(np.isnan(columns[name]), value, columns[name])


def _convert(columns: dict[str, Floats]) -> None:
    """Work out what the log gives only in another form."""
    if "x_m" in columns:
        position_m = np.array([columns[name] for name in ("x_m", "y_m", "z_m")])
        is_on_earth = geodesy.length(position_m) > geodesy.POLAR_RADIUS_M / 2
        latitude_rad, longitude_rad, height_m = geodesy.to_geodetic(np.where(is_on_earth, position_m, np.nan))
        _fill(
            columns, latitude_deg=np.degrees(latitude_rad), longitude_deg=np.degrees(longitude_rad), height_m=height_m
        )
    place_deg = np.array([columns["latitude_deg"], columns["longitude_deg"]])
    if "x_m_s" in columns:
        velocity_m_s = np.array([columns[name] for name in ("x_m_s", "y_m_s", "z_m_s")])
        east, north, up = geodesy.to_local(geodesy.local_axes(*np.radians(place_deg)), velocity_m_s)
        _fill(columns, east_m_s=east, north_m_s=north, up_m_s=up)
        _fill(columns, speed_m_s=np.hypot(east, north), course_deg=course_of(np.array([east, north])))
    speed_m_s = columns["speed_m_s"]
    course_rad = np.radians(np.where(speed_m_s == 0, 0, columns["course_deg"]))
    _fill(columns, east_m_s=speed_m_s * np.sin(course_rad), north_m_s=speed_m_s * np.cos(course_rad))
    if (np.isnan(columns["altitude_m"]) & ~np.isnan(columns["height_m"])).any():
        _fill(columns, altitude_m=columns["height_m"] - geoid_height_m(*np.nan_to_num(place_deg)))


def _fix_block(readings: Readings) -> FixBlock:
    """All but the times."""
    columns = readings.columns
    _convert(columns)
    quality = np.where(np.isnan(columns["quality"]), STANDALONE, columns["quality"]).astype(int)
    has_fix = (quality > 0) & ~np.isnan(columns["latitude_deg"] + columns["longitude_deg"] + readings.time_of_day_s)
    is_level = (columns["dimensions"] == 2) | (np.isnan(columns["altitude_m"]) & (columns["dimensions"] != 3))
    sky = _sky(readings)
    listed = sky.used.sum(axis=1)
    _fill(columns, satellite_count=np.where(listed > 0, listed, np.nan))

    def fixed(*names: str) -> Floats:
        return np.where(has_fix, [columns[name] for name in names] if len(names) > 1 else columns[names[0]], np.nan)

    no_times = np.full(len(quality), UNKNOWN_TIME)
    return replace(
        FixBlock.unfixed(no_times, no_times),
        mode=np.select([~has_fix, quality == ESTIMATED, is_level], [NO_FIX, DEAD_RECKONING, FIX_2D], FIX_3D),
        quality=np.where(has_fix, quality, 0),
        satellite_count=columns["satellite_count"],
        latitude_deg=fixed("latitude_deg"),
        longitude_deg=fixed("longitude_deg"),
        height_m=fixed("height_m"),
        altitude_m=fixed("altitude_m"),
        speed_m_s=fixed("speed_m_s"),
        course_deg=fixed("course_deg"),
        velocity_m_s=fixed("east_m_s", "north_m_s", "up_m_s"),
        variance_m2=fixed("east_m2", "north_m2", "up_m2", "east_north_m2"),
        dop=fixed("pdop", "hdop", "vdop"),
        range_error_m=fixed("range_error_m"),
        sky=sky,
        differential=_differential(columns, sky, has_fix & np.isin(quality, CORRECTED_QUALITIES)),
        source="recorded",
    )


def _differential(columns: dict[str, Floats], sky: SkyView, has_corrections: Bools) -> Differential | None:
    """Some devices state an age and a station for fixes that have neither."""
    if not has_corrections.any():
        return None
    _fill(columns, age_s=columns["most_age_s"])
    stated = replace(Differential.unknown(sky), age_s=columns["age_s"], station=columns["station"])
    return stated.without(~has_corrections)


def _sky(readings: Readings) -> SkyView:
    epochs, named = len(readings.time_of_day_s), [entry[1] for entry in (*readings.signals, *readings.used)]
    if not any(map(len, named)):
        return SkyView.empty(epochs)
    satellites = np.flatnonzero(np.bincount(np.concatenate(named)))
    used, angles_deg = np.zeros((epochs, len(satellites)), bool), np.full((2, epochs, len(satellites)), np.nan)
    for epoch, satellite in readings.used:
        used[epoch, satellites.searchsorted(satellite)] = True
    for epoch, satellite, azimuth_deg, elevation_deg in readings.looks:
        angles_deg[:, epoch, satellites.searchsorted(satellite)] = azimuth_deg, elevation_deg
    nothing = [np.empty(0, int)] * 4
    epoch, satellite, signal, cn0_dbhz = map(np.concatenate, zip(nothing, *readings.signals, strict=True))
    column = satellites.searchsorted(satellite)
    # A message that names its signals knows better than one that does not; and of two alike, the later.
    has_named = np.zeros_like(used)
    has_named[epoch[signal > 0], column[signal > 0]] = True
    key = np.ravel_multi_index((epoch, column, signal), (*used.shape, signal.max(initial=0) + 1))
    kept = len(key) - 1 - np.unique(key[::-1], return_index=True)[1]
    kept = kept[(signal[kept] > 0) | ~has_named[epoch[kept], column[kept]]]
    return SkyView(
        satellites=satellites,
        used=used,
        excluded=np.zeros_like(used),
        has_ephemeris=used,
        azimuth_deg=angles_deg[0],
        elevation_deg=angles_deg[1],
        signal_epoch=epoch[kept],
        signal_column=column[kept],
        signal=np.where(signal > 0, signal, _USUAL_SIGNALS[satellite // SLOTS])[kept],
        cn0_dbhz=cn0_dbhz[kept].astype(float),
    )
