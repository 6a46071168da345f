"""Relativity near the Earth, as functions of plain numbers or arrays.

A rate is a fraction, against clocks at rest on the geoid: positive for a clock that gains.
"""

from receiver.models.proper_time import clock_rate, geoid_potential_m2_s2, orbit_clock_rate
from receiver.relativity.paths import proper_time_offset_s, sagnac_delay_s

__all__ = ["clock_rate", "geoid_potential_m2_s2", "orbit_clock_rate", "proper_time_offset_s", "sagnac_delay_s"]
