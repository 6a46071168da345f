"""The time mode of an F9 that is a base station: survey-in, or a fixed place.

A reboot, or any change to the time mode, starts a survey again.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from protocol.arrays import Floats
from protocol.layout import Fields
from protocol.records.fixes import FIX_3D, NO_FIX, STANDALONE, FixBlock
from protocol.ubx import corrections
from protocol.ubx.messages import frame
from protocol.ubx.names import IDENTITIES
from receiver.device.makes.ublox.rover import with_rests
from receiver.models import geodesy
from receiver.models.geoid import geoid_height_m

# A standalone fix's error changes this slowly, so a survey gains only with the root of its time over this.
_CORRELATION_S = 300.0
# A place further than this from the Earth's surface is a slip of the host's, and no message can hold much more.
_HIGHEST_M = 100e3
# No sound standalone fix is this far from the antenna.
_FAR_M = 100


class BaseMode:
    """The time mode of CFG-TMODE3. `antenna_m` is None until the place is known."""

    def __init__(self, note: Callable[[str], None]) -> None:
        self._note = note
        self.begin(corrections.TIME_MODE.parse(bytes(corrections.TIME_MODE.size)))

    def begin(self, chosen: Fields) -> None:
        """Start afresh, with the fields of CFG-TMODE3."""
        self.chosen, self._first_s, self._duration_s = chosen, math.inf, 0.0
        self._fixes, self._mean_m, self._mean_variance_m2 = 0, np.zeros(3), 0.0
        self.antenna_m = _given_place_m(chosen) if chosen["mode"] == corrections.FIXED_PLACE else None

    def describe(self) -> str:
        """The mode in words."""
        if self.chosen["mode"] == corrections.SURVEY_IN:
            return f"survey-in, for {self.chosen['least_duration_s']} s and to {self.chosen['wanted_error'] / 1e4:g} m"
        if self.chosen["mode"] != corrections.FIXED_PLACE:
            return "off"
        if self.antenna_m is None:
            return "fixed, at a place far from the Earth's surface, so 1005 is not sent"
        latitude_rad, longitude_rad, height_m = geodesy.to_geodetic(self.antenna_m)
        return f"fixed, at {np.degrees(latitude_rad):.8f}, {np.degrees(longitude_rad):.8f}, {height_m:.3f} m"

    def see(self, fixes: FixBlock, row: int, elapsed_s: float) -> bool:
        """Take an epoch into the survey, or check the place against it. Return whether it has ended the survey."""
        if self.chosen["mode"] == corrections.DISABLED or fixes.mode[row] != FIX_3D or np.isnan(fixes.height_m[row]):
            return False
        latitude_rad, longitude_rad = np.radians([fixes.latitude_deg[row], fixes.longitude_deg[row]])
        position_m = geodesy.to_ecef(latitude_rad, longitude_rad, fixes.height_m[row])
        if self.antenna_m is not None and math.dist(self.antenna_m, position_m) > _FAR_M:
            self._note(
                f"warning: the base's fixes lie over {_FAR_M} m from the place that its time mode holds, and its "
                "rovers will be as far off. Have the host set the true place, or survey again"
            )
        if not self.is_surveying:
            return False
        self._fixes, self._first_s = self._fixes + 1, min(self._first_s, elapsed_s)
        # A receiver that moves or scatters has that much more doubt.
        apart_m = (position_m - self._mean_m) * (self._fixes > 1)
        variance_m2 = float(np.nansum(fixes.variance_m2[:3, row]) + apart_m @ apart_m)
        self._mean_m += (position_m - self._mean_m) / self._fixes
        self._mean_variance_m2 += (variance_m2 - self._mean_variance_m2) / self._fixes
        self._duration_s = elapsed_s - self._first_s
        is_long = round(self._duration_s) >= self.chosen["least_duration_s"]
        if is_long and self._error_m <= self.chosen["wanted_error"] / 1e4:
            self.antenna_m = self._mean_m
        return self.antenna_m is not None

    def survey_status(self, time_of_week_s: float) -> bytes:
        """NAV-SVIN."""
        x_m, y_m, z_m = self._mean_m.tolist()
        fields = with_rests(x=x_m, y=y_m, z=z_m) | {
            "time_of_week_s": time_of_week_s,
            "duration_s": self._duration_s,
            "error_m": self._error_m if self._fixes else math.inf,
            "fixes": self._fixes,
            "is_valid": int(self._fixes > 0 and self.antenna_m is not None),
            "is_active": int(self.is_surveying),
        }
        return frame(IDENTITIES["NAV-SVIN"], corrections.SURVEY.pack(fields, 1))

    def held(self, fixes: FixBlock) -> FixBlock:
        """Once it knows its place, a base reports that one, and solves only for the time."""
        if self.antenna_m is None:
            return fixes
        latitude_rad, longitude_rad, height_m = geodesy.to_geodetic(self.antenna_m[:, None])
        latitude_deg, longitude_deg = np.degrees(latitude_rad), np.degrees(longitude_rad)
        one = np.where(fixes.mode == NO_FIX, np.nan, 1)
        return replace(
            fixes,
            latitude_deg=one * latitude_deg,
            longitude_deg=one * longitude_deg,
            height_m=one * height_m,
            altitude_m=one * (height_m - geoid_height_m(latitude_deg, longitude_deg)),
            quality=np.where(fixes.is_corrected, STANDALONE, fixes.quality),
            differential=None,
            speed_m_s=one * 0,
            course_deg=one * np.nan,
            velocity_m_s=one * np.zeros((3, 1)),
        )

    @property
    def is_surveying(self) -> bool:
        """Whether a survey has begun and not ended."""
        return self.chosen["mode"] == corrections.SURVEY_IN and self.antenna_m is None

    @property
    def _error_m(self) -> float:
        return math.sqrt(self._mean_variance_m2 / (1 + self._duration_s / _CORRELATION_S))


def _given_place_m(chosen: Fields) -> Floats | None:
    first, second, third = (chosen[name] + chosen[f"{name}_rest"] / 100 for name in ("first", "second", "third"))
    place_m = np.array([first, second, third]) / 100
    if chosen["is_geodetic"]:
        place_m = geodesy.to_ecef(np.radians(first * 1e-7), np.radians(second * 1e-7), place_m[2])
    return place_m if abs(geodesy.length(place_m) - geodesy.EQUATORIAL_RADIUS_M) < _HIGHEST_M else None
