"""What users stored with release de2c807 opens, whole. These tests are never loosened."""

import json
import shutil
import socket
import subprocess
import sys
from itertools import islice
from pathlib import Path

import pytest
from pyubx2 import UBXMessage, UBXReader

from protocol import decode
from receiver.testing import assert_decodes_as

STORED = Path(__file__).with_name("stored")
SAGNAC = [sys.executable, "-m", "receiver"]
SCENARIO = STORED / "scenario-version-2.toml"
RAM, BBR, FLASH = 0, 1, 2
SAVED = {
    BBR: {"CFG_MSGOUT_UBX_NAV_PVT_UART1": 1, "CFG_NAVSPG_DYNMODEL": 4},
    FLASH: {"CFG_MSGOUT_NMEA_ID_GSV_UART1": 0, "CFG_RATE_MEAS": 500},
}


def sagnac(*arguments, stdin=b""):
    done = subprocess.run([*SAGNAC, *arguments], input=stdin, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_state_file_gives_a_hot_start_and_keeps_a_ubloxs_settings(tmp_path):
    state = shutil.copy(STORED / "state-version-2.json", tmp_path / "state")
    before = json.loads(state.read_text())["contents"]["records"]
    capture = sagnac("simulate", "--at", "47,8,500", "--duration", "3")
    assert len(sagnac("replay", "-", "--state", state, "--format", "jsonl", stdin=capture).splitlines()) == 3
    after = json.loads(state.read_text())["contents"]["records"]
    assert [{key: new[key] for key in old} for old, new in zip(before, after, strict=True)] == before

    # Another make has rewritten the file by now, and the settings have to outlast that.
    line = ["serve", "--at", "47,8,500", "--device", "ublox-f9", "--speed", "10", "--to", "tcp:0", "--state", state]
    with subprocess.Popen([*SAGNAC, *line], stderr=subprocess.PIPE) as process:
        try:
            port = next(int(told.rpartition(b":")[2]) for told in process.stderr if b"tcp:" in told)
            with socket.create_connection(("127.0.0.1", port), 20) as link, link.makefile("rb") as stream:
                messages = (message for _, message in islice(UBXReader(stream), 1000))
                for layer, values in (SAVED | {RAM: SAVED[BBR] | SAVED[FLASH]}).items():
                    link.sendall(UBXMessage.config_poll(layer, 0, list(values)).serialize())
                    answer = next(message for message in messages if message.identity == "CFG-VALGET")
                    assert {key: getattr(answer, key) for key in values} == values
                sent = {message.identity[-3:] for message in islice(messages, 20)}
        finally:
            process.terminate()
    assert ("PVT" in sent, "GGA" in sent, "GSV" in sent) == (True, True, False)


def assert_close(got, wanted):
    """Machines differ in the last digit of a sine."""
    if isinstance(wanted, dict):
        for key in wanted:
            assert_close(got[key], wanted[key])
    elif isinstance(wanted, list):
        for pair in zip(got, wanted, strict=True):
            assert_close(*pair)
    else:
        assert got == wanted or abs(got - wanted) < 5e-3


def test_a_scenario_keeps_its_orbit(tmp_path):
    capture = sagnac("simulate", "--scenario", SCENARIO, "--truth", tmp_path / "truth")
    assert_close(list(decode(capture)), list(decode(SCENARIO.with_suffix(".ubx").read_bytes())))
    truths = (path.read_text().splitlines()[1:] for path in (tmp_path / "truth", SCENARIO.with_suffix(".truth.csv")))
    for got, wanted in zip(*truths, strict=True):
        assert got[:24] == wanted[:24]
        assert json.loads(f"[{got[25:]}]") == pytest.approx(json.loads(f"[{wanted[25:]}]"), rel=1e-9, abs=2e-4)


def test_a_scenario_keeps_its_event_of_quality():
    lines = sagnac("serve", "--scenario", SCENARIO, "--sentences", "GGA", "--to", "-").splitlines()
    assert b"".join(line.split(b",")[6] for line in lines) == b"115511"


@pytest.mark.parametrize("kind", ["messages", "ephemerides"])
def test_an_expected_decoding_still_passes_and_still_finds_a_difference(kind, tmp_path):
    capture, expected = STORED / "decoding-version-2.bin", STORED / f"decoding-version-2.{kind}.jsonl"
    assert_decodes_as(capture, expected)
    (tmp_path / "other").write_text(expected.read_text().replace('"G06"', '"G07"'))
    with pytest.raises(AssertionError, match="G07"):
        assert_decodes_as(capture, tmp_path / "other")
