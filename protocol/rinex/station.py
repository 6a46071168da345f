"""What a RINEX header says of its receiver and of where its antenna is."""

import math

import numpy as np

from protocol.records.stations import Station
from protocol.rinex.header import Header
from protocol.stream.stations import make_of

# WGS 84's equatorial radius over its polar radius, squared.
_AXES_RATIO_SQUARED = 1.006739497


def station_of(header: Header) -> Station:
    """The header gives the marker's position, and the antenna's offset from it. A position of zeros is none."""
    make = make_of(header.receiver_type)
    if header.marker_m is None or header.antenna_offset_m is None or not 0 < math.hypot(*header.marker_m) < 1e9:
        return Station(make=make)
    x, y, z = header.marker_m
    longitude_rad, normal = math.atan2(y, x), np.array([x, y, z * _AXES_RATIO_SQUARED])
    up, east = normal / math.hypot(*normal), np.array([-math.sin(longitude_rad), math.cos(longitude_rad), 0])
    x, y, z = (header.marker_m + np.array(header.antenna_offset_m) @ [up, east, np.cross(up, east)]).tolist()
    return Station(0, (x, y, z), make)
