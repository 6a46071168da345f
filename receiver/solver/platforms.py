"""Where a receiver is used, and what that changes in its limits."""

from dataclasses import KW_ONLY

from protocol.arrays import Bools, Floats
from protocol.lean import lean_record


@lean_record
class Platform:
    """The limits of one kind of use. `is_in_orbit` also chooses the atmosphere's models, the mask and the filter."""

    _: KW_ONLY

    is_in_orbit: bool
    lowest_m: float
    highest_m: float
    ionosphere_rate_m_s: float
    """How fast the ionosphere can move the geometry-free combination. More is taken for a cycle slip."""
    one_band_memory_s: float
    """The Hatch filter's time constant on one band, which code-carrier divergence limits."""

    def holds(self, height_m: Floats, margin_m: float = 0) -> Bools:
        """Whether a fix may be given at these heights."""
        return (height_m > self.lowest_m - margin_m) & (height_m < self.highest_m + margin_m)


GROUND = Platform(
    is_in_orbit=False, lowest_m=-1500, highest_m=100_000, ionosphere_rate_m_s=0.002, one_band_memory_s=100
)
# At 7 km/s a receiver crosses in a minute what passes over the ground in half an hour.
ORBIT = Platform(
    is_in_orbit=True, lowest_m=80_000, highest_m=15_000_000, ionosphere_rate_m_s=0.05, one_band_memory_s=20
)
PLATFORMS = {"ground": GROUND, "orbit": ORBIT}
