"""Writes fixes as NMEA 0183. Each field's width is capped, so that no sentence exceeds 82 characters."""

from collections.abc import Callable, Collection

import numpy as np

from protocol.arrays import Bools, Bytes, Floats, Ints
from protocol.nmea import sky
from protocol.nmea.columns import Text, by_epoch, chosen, decimal, decimals_of, digits, join, letter
from protocol.records.fixes import FIRST_DATED_NS, NO_FIX, TIME_STEP_NS, UNKNOWN_TIME, FixBlock, round_to_step
from protocol.records.systems import SLOTS
from protocol.stream.checksums import nmea_checksum
from protocol.time.scales import DAY_S

SENTENCES = ("GGA", "RMC", "GSA", "GSV", "VTG", "GLL", "ZDA", "GST")
"""In the order in which they are sent. gpsbabel pairs a height with the right time only if GGA comes first."""

MODE_LETTERS = b"NADPRFEMSD"
"""By quality."""
KNOT_M_S = 1852 / 3600
_MINUTE_STEPS = 10**6


def sentence(body: str, start: bytes = b"$") -> bytes:
    """One sentence, from what stands between `$` and `*`."""
    return b"%s%s*%02X\r\n" % (start, body.encode(), nmea_checksum(body.encode()))


def _coordinate(degrees: Floats, has_fix: Bools, width: int, hemispheres: bytes) -> Bytes:
    # Rounding comes first, so that it carries into the minutes and degrees.
    steps = np.rint(np.abs(np.where(has_fix, degrees, 0)) * (60 * _MINUTE_STEPS)).astype(np.int64)
    minutes, fraction = np.divmod(steps, _MINUTE_STEPS)
    number = join(digits(minutes // 60 * 100 + minutes % 60, width + 2), b".", digits(fraction, 6))
    return join(number * has_fix, b",", letter(degrees >= 0, hemispheres) * has_fix)


def _clock(fixes: FixBlock) -> tuple[Bytes, Bytes, Bytes, Bytes]:
    """Time of day, day, month and year."""
    is_known, is_dated = fixes.utc_ns != UNKNOWN_TIME, fixes.utc_ns >= FIRST_DATED_NS
    seconds, hundredths = np.divmod(round_to_step(fixes.utc_ns) // TIME_STEP_NS, 100)
    days, seconds = np.divmod(seconds, DAY_S)
    dial = seconds // 3600 * 10_000 + seconds // 60 % 60 * 100 + seconds % 60 + fixes.in_leap_second
    day = np.datetime64("1980-01-06") + days
    month = day.astype("M8[M]")
    year, month_of_year = np.divmod(month.astype(np.int64), 12)
    return (
        join(digits(dial, 6), b".", digits(hundredths, 2)) * is_known,
        digits((day - month).astype(np.int64) + 1, 2) * is_dated,
        digits(month_of_year + 1, 2) * is_dated,
        digits(year + 1970, 4) * is_dated,
    )


def write(
    fixes: FixBlock, version: str = "4.11", wanted: Collection[str] = SENTENCES, own_talker: str | None = None
) -> list[bytes]:
    """Each epoch's sentences."""
    if not wanted:
        return [b""] * len(fixes)
    is_old, has_fix, epochs = version == "2.3", fixes.mode != NO_FIX, np.arange(len(fixes))
    others = np.bincount(
        fixes.sky.signal_epoch[fixes.sky.satellites[fixes.sky.signal_column] >= SLOTS], minlength=len(fixes)
    )
    talker = join(b"G", letter((others == 0) | is_old, b"PN"))
    if own_talker:
        talker = np.frombuffer(own_talker.encode(), np.uint8)[:, None].repeat(len(fixes), axis=1)
    time, day, month, year = _clock(fixes)
    place = join(
        _coordinate(fixes.latitude_deg, has_fix, 2, b"NS"), b",", _coordinate(fixes.longitude_deg, has_fix, 3, b"EW")
    )
    status, mode = letter(has_fix, b"AV"), chosen(fixes.quality, MODE_LETTERS)
    # Rounded first, so that it and the altitude add up to the height above the ellipsoid.
    geoid_m, speed_m_s = np.round(fixes.height_m - fixes.altitude_m, 1), fixes.speed_m_s
    altitude_m = np.where(np.isnan(geoid_m), fixes.altitude_m, fixes.height_m - geoid_m)
    knots, km_h, altitude = decimals_of([speed_m_s / KNOT_M_S, speed_m_s * 3.6, altitude_m], 5, 2)
    course, dop = decimal(np.round(fixes.course_deg, 1) % 360, 3, 1), decimals_of(fixes.dop, 2, 1)

    def fields(name: bytes, *texts: Text) -> tuple[Ints, Bytes]:
        return epochs, join(talker, name, *(piece for text in texts for piece in (b",", text)))

    def gga() -> tuple[Ints, Bytes]:
        count = digits(np.fmin(fixes.satellite_count, 12 if is_old else 99).astype(int), 2) * ~np.isnan(
            fixes.satellite_count
        )
        heights = altitude, b"M", decimal(geoid_m, 4, 1), b"M"
        return fields(b"GGA", time, place, digits(fixes.quality, 1), count, dop[1], *heights, b"", b"")

    def gst() -> tuple[Ints, Bytes]:
        major_m, minor_m, bearing_deg = fixes.error_ellipse()
        east_m, north_m, up_m = np.sqrt(fixes.variance_m2[:3])
        values = fixes.range_error_m, major_m, minor_m, bearing_deg, north_m, east_m, up_m
        return fields(b"GST", time, *decimals_of(values, 3, 2))

    # The navigational status of NMEA 4.11 is "V" for a receiver that is not certified to give one.
    safety = () if is_old else (b"V",)
    bodies: dict[str, Callable[[], tuple[Ints, Bytes]]] = {
        "RMC": lambda: fields(
            b"RMC", time, status, place, knots, course, join(day, month, year[2:]), b"", b"", mode, *safety
        ),
        "VTG": lambda: fields(b"VTG", course, b"T", b"", b"M", knots, b"N", km_h, b"K", mode),
        "GGA": gga,
        "GSA": lambda: sky.gsa(fixes, talker, dop, is_old),
        "GSV": lambda: sky.gsv(fixes, is_old),
        "GLL": lambda: fields(b"GLL", place, time, status, mode),
        "GST": gst,
        "ZDA": lambda: fields(b"ZDA", time, day, month, year, b"00", b"00"),
    }
    return by_epoch([bodies[name]() for name in SENTENCES if name in wanted])
