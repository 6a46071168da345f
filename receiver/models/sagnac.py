"""The Sagnac correction, or Earth rotation correction: the Earth turns while the signal flies."""

from protocol.arrays import Floats
from protocol.records.systems import GPS, SPEED_OF_LIGHT_M_S


def sagnac_range_m(satellite_m: Floats, receiver_m: Floats) -> Floats:
    """How much longer the path is than the distance between the two Earth-fixed positions.

    This is the turn of the satellite by Earth rate times flight time, to first order; the rest is under 1 mm.
    With the satellite's velocity in place of its position, it gives the same correction to the range rate.
    """
    swept_m2: Floats = satellite_m[0] * receiver_m[1] - satellite_m[1] * receiver_m[0]
    return GPS.earth_rate_rad_s / SPEED_OF_LIGHT_M_S * swept_m2
