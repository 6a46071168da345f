"""Reads the GGA sentences by which a client tells a caster where it is."""

import re
from typing import NamedTuple

from protocol.stream.checksums import nmea_checksum

# NMEA allows 82 characters, but receivers with RTK write more digits.
_MAX_LINE_BYTES = 256
_GGA = re.compile(rb"\$([A-Z]{2}GGA,[ -)+-~]*)(?:\*([0-9A-Fa-f]{2}))?")
_ANGLES = re.compile(rb"(\d\d)([0-5]\d(?:\.\d*)?),([NS]),(\d{3})([0-5]\d(?:\.\d*)?),([EW])")
_CHUNK_SIZE = re.compile(rb"[0-9A-Fa-f]{1,3}")


class Gga(NamedTuple):
    """A valid GGA sentence, and its latitude and longitude."""

    sentence: str
    place_deg: tuple[float, float]


def read_gga(line: bytes) -> Gga | str:
    """The sentence, or what is wrong with it. That never repeats the line, which might hold a password."""
    if len(line) > _MAX_LINE_BYTES or not (match := _GGA.fullmatch(line)):
        return "it sent something other than a GGA sentence"
    if not match[2] or int(match[2], 16) != nmea_checksum(match[1]):
        return f"its GGA has {'a wrong' if match[2] else 'no'} checksum"
    fields = match[1].split(b",")
    if len(fields) < 7:
        return "its GGA is cut short"
    if fields[6] in (b"", b"0") or not any(fields[2:6]):
        return "its GGA has no fix"
    if not (angles := _ANGLES.fullmatch(b",".join(fields[2:6]))):
        return "its GGA's position should be ddmm.mm,N,dddmm.mm,E, in degrees and minutes with leading zeros"
    latitude_deg, longitude_deg = _angle_deg(*angles.groups()[:3]), _angle_deg(*angles.groups()[3:])
    if abs(latitude_deg) > 90 or abs(longitude_deg) > 180:
        return "its GGA's latitude is over 90 degrees, or its longitude over 180"
    if latitude_deg == longitude_deg == 0:
        return "its GGA's latitude and longitude are both zero"
    return Gga(line.decode(), (latitude_deg, longitude_deg))


def _angle_deg(degrees: bytes, minutes: bytes, hemisphere: bytes) -> float:
    return (int(degrees) + float(minutes) / 60) * (-1 if hemisphere in b"SW" else 1)


class GgaReader:
    """Cuts what a client sends after its request into lines, and reads each. It keeps one line's bytes at most."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[Gga | str]:
        """What `read_gga` makes of each line that these bytes complete. A chunk's size is passed over."""
        *lines, rest = re.split(rb"[\r\n]", self._rest + data)
        self._rest = rest[: _MAX_LINE_BYTES + 1]
        return [read_gga(line) for line in lines if line and not _CHUNK_SIZE.fullmatch(line)]

    @property
    def lacks_line_end(self) -> bool:
        """Whether a whole GGA is waiting for its CR and LF."""
        return isinstance(read_gga(self._rest), Gga)
