"""`--base`, `--base-at` and `--rtk` on the command line."""

import json
import socket
from itertools import islice

import pytest
from click.testing import CliRunner

from receiver.cli import inspect, replay
from tests.rig import CITY, real, refusal, running, sagnac, simulated

AT = ("--base-at", "47,8,500")


@pytest.fixture
def rover(tmp_path):
    (tmp_path / "rover.ubx").write_bytes(simulated())
    return tmp_path / "rover.ubx"


def qualities(lines):
    return [json.loads(line)["quality"] for line in lines]


def test_a_piped_base_gives_what_its_file_does_and_loops_with_the_rover():
    base, rover = real("legacy-2009.rtcm3"), real("../pairs/legacy.rover.obs.gz")
    common = ("replay", rover, "--start", "hot", "--format", "jsonl", "--rtk", "off", "--base")
    done = sagnac(*common, base)
    assert f"{base}: passed over: 42 bytes outside any frame" in done.stderr
    with base.open("rb") as stream, running(*common, "-", "--loop", stdin=stream) as process:
        lines = list(islice(process.stdout, 3 * 46))
    assert b"".join(lines[:46]) == done.stdout
    assert qualities(lines) == ["dgps"] * 3 * 46


def test_a_silent_live_base_holds_up_nothing_is_named_once_and_serves_when_it_speaks(tmp_path):
    stream = simulated(duration_s=600)
    (tmp_path / "rover.ubx").write_bytes(stream)
    with socket.create_server(("127.0.0.1", 0)) as server:
        name = f"tcp:127.0.0.1:{server.getsockname()[1]}"
        options = ("--base", name, *AT, "--rtk", "off", "--format", "jsonl", "--speed", 100)
        with running("replay", tmp_path / "rover.ubx", *options) as process, server.accept()[0] as link:
            assert f"The base {name} has no measurements".encode() in process.stderr.readline()
            link.sendall(stream)
            found = (json.loads(line)["quality"] for line in process.stdout)
            assert next(found) == "standalone"
            assert "dgps" in found
            process.terminate()
            assert b"no measurements" not in process.communicate()[1]


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        (["--base", "b", "--format", "raw"], "--base has no effect with --format raw"),
        (["--base", "b", "--fixes", "recorded"], "--base has no effect with --fixes recorded"),
        (["--rtk", "fixed", "--platform", "orbit"], "--rtk has no effect with --platform orbit"),
        (["--base", "-"], "cannot share one stream"),
        (["--base-at", "47.37, 8.54"], "needs the antenna's height"),
        (["--base-at", "4000000,600000,400000"], "no place on the ground"),
    ],
)
def test_options_that_cannot_work_are_refused(options, wanted):
    done = CliRunner().invoke(replay.command, ["-", *options])
    assert done.exit_code == 2
    assert wanted in done.output


def test_a_base_is_never_overwritten_and_cannot_correct_recorded_fixes(rover, tmp_path):
    assert "rover.ubx" in refusal("replay", CITY, "--base", rover, "--to", rover, "--format", "ubx")
    assert rover.read_bytes() == simulated()
    (tmp_path / "log").write_bytes(b"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\r\n")
    assert "no raw measurements for a base to correct" in refusal("replay", tmp_path / "log", "--base", rover)


def test_inspect_says_beforehand_whether_a_base_can_be_used(rover, capfd):
    def inspected(*options):
        inspect.command([str(rover), "--base", str(rover), *options], standalone_mode=False)
        return capfd.readouterr().out

    assert "does not say where it is" in " ".join(inspected().split())
    assert not json.loads(inspected("--json"))["base"]["can_correct"]
    found = json.loads(inspected("--json", *AT))
    assert found["base"]["corrected_fixes"] == found["fixes"] > 0
    assert found["base"]["baseline_m"] < 1
    assert not found["base"]["warnings"]
