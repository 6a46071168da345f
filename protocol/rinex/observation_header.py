"""The lines of an observation file's header (RINEX 3.04, table A2).

A computed position is never written, since it would pass for a base's surveyed one.
"""

from dataclasses import dataclass, field

from protocol.records.measurements import Channels
from protocol.records.stations import Equipment, Station
from protocol.records.systems import SATELLITE_NAMES
from protocol.rinex.header import EQUIPMENT_LINES, Header
from protocol.rinex.spelling import header_line
from protocol.rinex.station import station_of
from protocol.time.scales import NS, calendar_time

_TYPES_A_LINE, _CHANNELS_A_LINE = 13, 8
_TICK_NS = 100


@dataclass
class Site:
    """A station at one place, with as much as the stream has said of it."""

    station: Station = field(default_factory=Station)
    equipment: Equipment = field(default_factory=Equipment)

    def may_be(self, station: Station) -> bool:
        """Whether a description only adds to what is known."""
        places = {self.station.antenna_m, station.antenna_m} - {None}
        return station.number == self.station.number and len(places) < 2

    def lines(self) -> list[str]:
        """Marker, receiver, antenna and position. The position is the marker's, and zeros where none is known."""
        texts, offset_m = vars(self.equipment).copy(), self.equipment.antenna_offset_m
        texts["marker_name"] = texts["marker_name"] or (f"{self.station.number:04d}" if self.station.number else "")
        texts["receiver_type"] = texts["receiver_type"] or self.station.make.upper()
        lines = [
            header_line("".join(f"{texts[name]:{width}.{width}}" for name in names), label)
            for label, (width, names) in EQUIPMENT_LINES.items()
        ]
        # The step from marker to antenna, taken backwards.
        backwards = Header(3.04, "O", "M", marker_m=self.station.antenna_m)
        backwards.antenna_offset_m = tuple(-length_m for length_m in offset_m)
        marker_m = station_of(backwards).antenna_m or (0.0, 0.0, 0.0)
        return lines + [
            header_line("".join(f"{length_m:z14.4f}" for length_m in vector_m), label)
            for vector_m, label in ((marker_m, "APPROX POSITION XYZ"), (offset_m, "ANTENNA: DELTA H/E/N"))
        ]


def calendar_fields(time_ns: int) -> tuple[int, int, int, int, int, float]:
    """Year, month, day, hour, minute and second, to RINEX's seven decimals."""
    minutes, rest_ns = divmod((time_ns + _TICK_NS // 2) // _TICK_NS * _TICK_NS, 60 * NS)
    moment = calendar_time(60 * minutes)
    return moment.year, moment.month, moment.day, moment.hour, moment.minute, rest_ns / NS


def time_line(time_ns: int, label: str) -> str:
    """The time of the first or the last epoch."""
    *wholes, second = calendar_fields(time_ns)
    return header_line("".join(f"{whole:6d}" for whole in wholes) + f"{second:13.7f}{'':5}GPS", label)


def type_lines(letter: str, types: list[str]) -> list[str]:
    """A system's observation types."""
    items = [f" {name}" for name in types]
    return _continued(f"{letter}  {len(types):3d}", items, _TYPES_A_LINE, "SYS / # / OBS TYPES")


def channel_lines(channels: Channels) -> list[str]:
    """GLONASS's channels."""
    items = [f"{SATELLITE_NAMES[satellite]} {channel:2d} " for satellite, channel in sorted(channels.items())]
    return _continued(f"{len(items):3d} ", items, _CHANNELS_A_LINE, "GLONASS SLOT / FRQ #")


def _continued(head: str, items: list[str], items_a_line: int, label: str) -> list[str]:
    return [
        header_line((" " * len(head) if start else head) + "".join(items[start : start + items_a_line]), label)
        for start in range(0, max(len(items), 1), items_a_line)
    ]
