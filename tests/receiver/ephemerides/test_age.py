"""An ephemeris is used, and trusted, only as far from its reference time as it is good."""

import re

import hatanaka
import numpy as np
import pytest

from protocol.records.navigation import is_precise
from receiver import replay
from receiver.ephemerides.store import valid_span_s
from tests import rig
from tests.receiver.ephemerides.states import navigation_records, navigation_text, states_of
from tools import judges
from tools.make_captures import GALILEO

# A user sees about a seventh of an orbit's error along and across the track.
SIDEWAYS_SHARE = 1 / 7


def test_galileo_holds_for_one_hour_before_its_reference_time_and_three_after():
    states = states_of([GALILEO], GALILEO.reference_s + 3600 * np.array([-2, -1.1, -1, 3, 3.1]))
    assert states.is_known[:, 0].tolist() == [False, False, True, True, False]
    assert valid_span_s(GALILEO) == pytest.approx(3 * 3600, abs=60)


@pytest.mark.parametrize(
    ("message", "letter", "hours"),
    [("INAV", "E", -1), ("D1", "C", -2), ("LNAV", "J", -2), ("LNAV", "J", 2), ("FDMA", "R", 0.5)],
)
def test_the_variance_at_the_end_of_the_span_grows_as_real_records_part_from_fresh_ones(message, letter, hours):
    records = {
        (record.satellite, record.reference_s): record
        for record in navigation_records(judges.ESBC)
        if is_precise(record) and (record.satellite[0], record.message) == (letter, message)
    }
    errors_m, added_m2 = [], []
    for (satellite, time_s), fresh in list(records.items())[:150]:
        if aged := records.get((satellite, time_s - 3600 * hours)):
            truth, states = states_of([fresh], [time_s]), states_of([aged], [time_s])
            if np.isfinite(truth.variance_m2 + states.variance_m2):
                off_m, up = (states.position_m - truth.position_m).ravel(), truth.position_m.ravel()
                up = up / np.linalg.norm(up)
                clock_m = states.clock_m + states.eccentricity_m - truth.clock_m - truth.eccentricity_m
                sideways_m = SIDEWAYS_SHARE * np.linalg.norm(np.cross(off_m, up))
                errors_m.append(np.hypot(off_m @ up - clock_m.item(), sideways_m))
                added_m2.append((states.variance_m2 - truth.variance_m2).item())
    assert len(errors_m) >= 4
    assert 0.4 < rig.rms(errors_m) / np.sqrt(np.mean(added_m2)) < 1.6


def test_navigation_records_that_begin_hours_late_give_no_wrong_fix(tmp_path):
    early = r"(?m)^[A-Z]\d\d 2020 06 (24 \d\d|25 0[012]) .*\n( .*\n)*"
    (tmp_path / "nav").write_text(re.sub(early, "", navigation_text(judges.ESBC)))
    day = hatanaka.decompress(rig.real(judges.ESBC))
    (tmp_path / "obs").write_bytes(day[: day.index(b"> 2020 06 25 03 30")])
    fixes = list(replay(tmp_path / "obs", nav=tmp_path / "nav"))
    assert rig.distances(fixes, judges.references()[judges.ESBC]["ecef"]).max() < 10
    # From two o'clock, GPS's records of four o'clock hold.
    assert len(fixes) >= 90 * 2
