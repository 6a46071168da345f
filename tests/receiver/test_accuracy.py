"""Real captures through the command line, judged by `score`."""

import datetime
import math

import numpy as np
import pynmea2
import pytest

from protocol.decoder import Decoder
from protocol.records.navigation import KeplerEphemeris
from receiver import Receiver, replay
from tests import rig
from tools import judges
from tools.accuracy import shares_within_bound

# Least fixes (98 % of RTKLIB's), dates, and the most horizontal and vertical RMS error in metres.
TARGETS = {
    "lea4t-2008.ubx": (237, ["260508"], 1.5, 5),
    "coldstart-2025.ubx": (456, ["250425"], 3.0, 6.0),
    "walk-2025.ubx": (518, ["280825"], 0.7, 1.5),
    "f9p-2023.ubx": (36, ["190923"], 2.0, math.inf),
    "legacy-2009.rtcm3": (183, ["181209"], 1.76, math.inf),
    "msm7-2022.rtcm3": (59, ["131222"], 1.0, 1.5),
    "week-change-2018.rtcm3": (1112, ["140718", "150718"], 0.55, 1.0),
    "mistimed-beidou-2012.rtcm3": (240, ["131012", "141012"], 2.0, math.inf),
    "mixed-2025.log": (30, ["110425"], 1.0, 1.2),
    "07590920.05o": (118, ["010405", "020405"], 1.02, math.inf),
    judges.ESBC: (2823, ["240620", "250620"], 0.35, 0.55),
    judges.KMS3: (19, ["080622"], 2.45, math.inf),
}


def scored(name, *options):
    done = rig.sagnac("replay", rig.real(name), "--start", "hot", *judges.nav_options(name), *options)
    return judges.score(done.stdout, name), done


@pytest.mark.parametrize("name", TARGETS)
def test_each_capture_meets_its_target(name):
    fixes, dates, horizontal_m, vertical_m = TARGETS[name]
    result, done = scored(name)
    assert result["fixes"] >= fixes
    assert (result["dates"], result["malformed"]) == (dates, 0)
    assert result["horizontal_rms"] <= horizontal_m
    assert result["vertical_rms"] <= vertical_m
    assert result["speed_rms"] <= 0.25
    assert ("BeiDou's measurements are tagged in GPS time" in done.stderr) == name.startswith("mistimed")
    assert all(
        pynmea2.parse(line, check=True) and len(line) <= 80 for line in done.stdout[:300_000].decode().splitlines()[:-1]
    )


def test_gps_alone_through_an_attenuator():
    result, _ = scored("coldstart-2025.ubx", "--systems", "G")
    assert result["fixes"] >= 465
    assert result["horizontal_rms"] <= 9


@pytest.mark.parametrize("system", "GECR")
def test_each_system_alone_gives_a_fix(system):
    fixes = rig.real_fixes("msm7-2022.rtcm3", systems=system)
    assert len(fixes) >= 59
    assert {name[0] for fix in fixes for name in fix.satellites} == {system}
    assert rig.distances(fixes, judges.references()["msm7-2022.rtcm3"]["ecef"]).max() < 15


def test_a_cold_start_takes_as_long_as_the_ephemerides():
    decoder, receiver, heard, epochs = Decoder(rig.TODAY), Receiver(), set(), 0
    for frame in rig.frames(rig.real("lea4t-2008.ubx").read_bytes()):
        batch = decoder.feed(frame)
        heard |= {
            record.satellite
            for _, record in batch.navigation
            if isinstance(record, KeplerEphemeris) and record.message == "LNAV"
        }
        epochs += len(batch.time_ns)
        if fixes := receiver.feed(frame):
            break
    assert 18 <= epochs <= 45
    assert set(fixes[0].satellites) <= heard
    assert fixes[0].time.date() == datetime.date(2008, 5, 26)


def test_the_95_percent_bound_holds_about_95_percent_of_a_days_fixes():
    rig.real(judges.ESBC)
    assert all(0.85 <= share <= 0.999 for share in shares_within_bound(judges.ESBC))


def test_the_95_percent_bound_is_not_too_small_on_a_base_station():
    rig.real("week-change-2018.rtcm3")
    assert shares_within_bound("week-change-2018.rtcm3")[0] >= 0.85


def test_the_95_percent_bound_holds_about_95_percent_at_many_simulated_places():
    chance, inside = np.random.default_rng(7), []
    for seed in range(60):
        at = (chance.uniform(-70, 70), chance.uniform(-180, 180), 100.0)
        fixes = rig.fixes_of(rig.simulated(at, seed=seed, duration_s=120, rate_hz=0.5))
        inside += list(np.hypot(*rig.offsets(fixes, rig.place(*at))[:2]) <= [fix.horizontal_error_m for fix in fixes])
    assert 0.85 <= np.mean(inside) <= 0.999


def test_without_smoothing_each_fix_stands_on_its_own_epoch(tmp_path):
    frames = rig.frames(rig.real("f9p-2023.ubx").read_bytes())
    last = max(index for index, frame in enumerate(frames) if frame[2:4] == b"\x02\x15")
    (tmp_path / "one").write_bytes(frames[last])
    (alone,) = replay(tmp_path / "one", nav=rig.real("f9p-2023.ubx"), without="smoothing")
    assert rig.distances([alone], rig.ecef(rig.real_fixes("f9p-2023.ubx", without="smoothing")[-1:])) < 1e-3
    assert rig.distances([alone], rig.ecef(rig.real_fixes("f9p-2023.ubx")[-1:])) > 0.01
