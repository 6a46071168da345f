import datetime
import json
import random
import sys
import time

import pytest

from tests import rig

VERSION_1 = rig.ROOT / "tests" / "release" / "stored" / "state-version-1.json"


def run(data, state, **options):
    return rig.sagnac("replay", "-", "--state", state, "--format", "jsonl", stdin=data, **options)


def test_a_second_run_starts_hot(tmp_path):
    data = rig.simulated(duration_s=800)
    assert "first fix after 18.0 s" in run(data, tmp_path / "state").stderr
    document = json.loads((tmp_path / "state").read_text())
    assert document["version"] == 2
    assert {(record["kind"], record.get("message")) for record in document["contents"]["records"]} == {
        ("kepler", "LNAV"),
        ("kepler", "INAV"),
        ("kepler", "ALMANAC"),
        ("ionosphere", None),
        ("utc", None),
    }
    assert document["contents"]["position_ecef_m"] == pytest.approx(rig.place(*rig.HOME)[:, 0], abs=5)
    assert "800 fixes, first fix after 0.0 s" in run(data, tmp_path / "state").stderr


def test_glonass_and_beidou_are_remembered_too(tmp_path):
    data = rig.real("msm7-2022.rtcm3").read_bytes()
    run(data, tmp_path / "state")
    assert {name[0] for name in json.loads(run(data, tmp_path / "state").stdout.splitlines()[1])["satellites"]} == set(
        "GRECJ"
    )


def test_a_file_of_version_1_still_opens_whole(tmp_path):
    (tmp_path / "state").write_bytes(VERSION_1.read_bytes())
    assert (
        run(rig.simulated(duration_s=3), tmp_path / "state").stderr
        == "standard input: 3 epochs, 3 fixes, first fix after 0.0 s\n"
    )
    before, after = (json.loads(path.read_text())["contents"]["records"] for path in (VERSION_1, tmp_path / "state"))
    assert after == [record | {"is_flagged": False} if record["kind"] == "glonass" else record for record in before]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: text[:900],
        lambda text: text.replace('"m0": 1', '"m0": 2'),
        lambda text: "",
        lambda text: "[1]",
        lambda text: "[" * 100_000,
    ],
)
def test_a_damaged_file_is_kept_aside_and_the_start_is_cold(spoil, tmp_path):
    (tmp_path / "state").write_text(spoil(VERSION_1.read_text()))
    (tmp_path / "state.damaged").write_text("an earlier one")
    summary = run(rig.simulated(), tmp_path / "state").stderr
    assert "warning" in summary
    assert "first fix after 18.0 s" in summary
    assert [(tmp_path / name).read_text() for name in ("state.damaged", "state.damaged-2")] == [
        "an earlier one",
        spoil(VERSION_1.read_text()),
    ]


def test_a_file_of_a_later_version_is_left_alone(tmp_path):
    (tmp_path / "state").write_text('{"format": "sagnac-state", "version": 3}')
    assert "a later Sagnac" in rig.refusal("replay", rig.CITY, "--state", tmp_path / "state")
    assert json.loads((tmp_path / "state").read_text())["version"] == 3


@pytest.mark.parametrize("days", [0, 7, 1024 * 7])
def test_stale_or_distant_contents_cause_no_wrong_fix(days, tmp_path):
    (tmp_path / "state").write_bytes(VERSION_1.read_bytes())
    at = (-47.0, -172.0, 0.0)
    data = rig.simulated(at, time=datetime.datetime(2026, 1, 1, 12, tzinfo=datetime.UTC) + datetime.timedelta(days))
    fixes = [json.loads(line) for line in run(data, tmp_path / "state").stdout.splitlines()]
    assert len(fixes) >= 90 - 18
    assert all((fix["latitude"], fix["longitude"]) == pytest.approx(at[:2], abs=1e-4) for fix in fixes)


def test_after_a_kill_at_any_moment_the_file_is_the_old_one_or_the_new_one(tmp_path):
    writer = "import sys, itertools; from receiver.ports.files import write_atomically as write\n"
    writer += "for count in itertools.count(): write(sys.argv[1], bytes([count % 2]) * 2_000_000); print(flush=True)"
    chance = random.Random(5)
    for _ in range(12):
        with rig.running(tmp_path / "state", command=[sys.executable, "-c", writer]) as process:
            process.stdout.readline()
            time.sleep(chance.uniform(0, 0.02))
        assert (tmp_path / "state").read_bytes() in (bytes([0]) * 2_000_000, bytes([1]) * 2_000_000)


def test_a_killed_run_has_saved_its_first_fix(tmp_path):
    (tmp_path / "capture").write_bytes(rig.simulated())
    with rig.running(
        "replay", tmp_path / "capture", "--speed", 20, "--loop", "--state", tmp_path / "state", "--to", tmp_path / "out"
    ):
        rig.wait_for((tmp_path / "state").exists)
    assert "first fix after 0.0 s" in run(rig.simulated(), tmp_path / "state").stderr
