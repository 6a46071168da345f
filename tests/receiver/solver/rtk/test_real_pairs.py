"""Real rovers against their real bases, scored against independent references."""

import pytest

from tests import rig
from tools import pairs


def scored(name, rtk):
    rig.real("../pairs/references.toml")
    return pairs.scored(name, rtk)


@pytest.mark.parametrize(
    ("name", "least_share", "first_s", "rms_m"),
    [
        ("nagoya", 0.99, 2, 0.02),
        ("open-road", 0.97, 2, 0.03),
        ("legacy", 0.95, 2, 0.03),
        ("geonet", 0.9, 60, 0.05),
        ("umea", 0.9, 10, 0.13),
        ("galway", 0.88, 30, 0.13),
        ("galway-leica", 0.9, 30, 0.1),
        ("estate", 0.35, 60, 0.25),
    ],
)
def test_one_setting_fixes_each_pair_soon_and_rightly(name, least_share, first_s, rms_m):
    result = scored(name, "fixed")
    assert result["rtk_fixed"] >= least_share * result["epochs"]
    assert result["rtk_first_s"] <= first_s
    assert result["horizontal_rms"] <= rms_m
    assert result["rtk_wrong"] <= 0.005 * result["rtk_scored"]


def test_mixed_makes_are_fixed_from_the_first_epoch_of_the_base_and_across_the_end_of_the_week():
    result, late_s = scored("stromlo", "fixed"), 9
    assert (result["rtk_first_s"], result["rtk_fixed"], result["rtk_wrong"]) == (late_s, result["epochs"] - late_s, 0)
    assert result["rtk_horizontal_rms"] <= 0.02


@pytest.mark.parametrize("rtk", ["float", "off"])
@pytest.mark.parametrize(("name", "rms_m"), [("legacy", 0.3), ("geonet", 0.7), ("zegveld", 0.3), ("open-road", 0.3)])
def test_without_integers_the_fixes_lie_within_their_bounds(name, rms_m, rtk):
    result = scored(name, rtk)
    assert ("rtk_fixed" in result, result["horizontal_rms"] <= rms_m) == (False, True)
    assert min(result["within_horizontal_bound"], result["within_vertical_bound"]) >= 0.9
