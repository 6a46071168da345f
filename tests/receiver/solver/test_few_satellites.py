"""The bound holds on real street drives with one system alone, or with an epoch every 10 s."""

import pytest

from tests import rig
from tools import streets

# The count of fixes and the horizontal RMS in metres that release de2c807 gives, as `score` measures them.
RELEASE = {
    ("berlin-2016", "G"): (1359, 21.272),
    ("berlin-2016", "R"): (1306, 39.078),
    ("berlin-2016", streets.THINNED): (29, 18.691),
    ("hong-kong-2019", "G"): (484, 7.165),
    ("hong-kong-2019", "C"): (485, 4.943),
    ("hong-kong-2019", streets.THINNED): (48, 8.306),
    ("phone-street-2025", "G"): (2322, 14.735),
    ("phone-street-2025", "E"): (794, 156.776),
    ("phone-street-2025", "C"): (2323, 23.600),
    ("phone-street-2025", streets.THINNED): (231, 21.477),
    ("phone-flyover-2025", "G"): (448, 18.709),
    ("phone-flyover-2025", "C"): (348, 53.293),
    ("phone-flyover-2025", streets.THINNED): (48, 16.843),
    ("phone-elevated-2025", "G"): (226, 13.428),
    ("phone-elevated-2025", "C"): (225, 68.556),
    ("phone-elevated-2025", streets.THINNED): (22, 10.905),
}


@pytest.mark.parametrize(("drive", "case"), streets.CASES)
def test_the_bounds_hold_and_are_neither_needlessly_wide_nor_bought_with_fixes_or_accuracy(drive, case):
    rig.real(streets.capture_name(drive))
    result, (fixes, rms_m) = streets.score(drive, case), RELEASE[drive, case]
    assert result["within_horizontal_bound"] >= 0.9, result
    assert result["worst_over_bound"] <= 2.5, result
    assert result["horizontal_max"] <= 150, result
    assert result["median_horizontal_bound"] <= 5 * result["horizontal_rms"], result
    if rms_m < 50:
        assert result["fixes"] >= 0.85 * fixes, result
        assert result["horizontal_rms"] <= 1.05 * rms_m, result
