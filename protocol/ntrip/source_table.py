"""Writes a caster's source table, the list of its streams."""

from collections.abc import Iterable
from typing import NamedTuple


class Mount(NamedTuple):
    """A stream of RTCM 3, and the name by which clients ask for it."""

    name: str
    description: str
    place_deg: tuple[float, float] | None
    is_virtual: bool = False
    """Whether the base stands wherever a client's GGA says."""


def _stream_record(mount: Mount, has_password: bool) -> str:
    """The fields are those of the STR record, in its order. Those that vary with the base are left open."""
    latitude_deg, longitude_deg = mount.place_deg or (0, 0)
    fields = {
        "type": "STR",
        "mountpoint": mount.name,
        "identifier": mount.description,
        "format": "RTCM 3.2",
        "format-details": "",
        "carrier": 2,
        "nav-system": "GNSS",
        "network": "Sagnac",
        "country": "",
        "latitude": f"{latitude_deg:.2f}",
        "longitude": f"{longitude_deg:.2f}",
        "nmea": int(mount.is_virtual),
        "solution": int(mount.is_virtual),
        "generator": "Sagnac",
        "compression": "none",
        "authentication": "B" if has_password else "N",
        "fee": "N",
        "bitrate": 0,
        "misc": "none",
    }
    return ";".join(map(str, fields.values()))


def source_table(mounts: Iterable[Mount], has_password: bool) -> bytes:
    """The table's text, which is the same in both versions."""
    lines = [*(_stream_record(mount, has_password) for mount in mounts), "ENDSOURCETABLE"]
    return "".join(f"{line}\r\n" for line in lines).encode()
