"""What users stored with release 53c0ad3 opens, whole. These tests are never loosened."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from protocol import decode
from receiver.testing import assert_decodes_as

STORED = Path(__file__).with_name("stored")


def sagnac(*arguments, stdin=b""):
    done = subprocess.run([sys.executable, "-m", "receiver", *arguments], input=stdin, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_state_file_gives_a_hot_start_and_loses_no_record(tmp_path):
    state = shutil.copy(STORED / "state-version-1.json", tmp_path / "state")
    before = json.loads(state.read_text())["contents"]["records"]
    capture = sagnac("simulate", "--at", "47,8,500", "--duration", "3")
    assert len(sagnac("replay", "-", "--state", state, "--format", "jsonl", stdin=capture).splitlines()) == 3
    after = json.loads(state.read_text())["contents"]["records"]
    assert [{key: new[key] for key in old} for old, new in zip(before, after, strict=True)] == before


def assert_close(got, wanted):
    """Machines differ in the last digit of a sine."""
    if isinstance(wanted, dict):
        for key in wanted:
            assert_close(got[key], wanted[key])
    elif isinstance(wanted, list):
        for pair in zip(got, wanted, strict=True):
            assert_close(*pair)
    else:
        assert got == wanted or abs(got - wanted) < 2e-3


def test_a_scenario_keeps_its_meaning(tmp_path):
    capture = sagnac("simulate", "--scenario", STORED / "scenario-version-1.toml", "--truth", tmp_path / "truth")
    assert_close(list(decode(capture)), list(decode((STORED / "scenario-version-1.ubx").read_bytes())))
    truths = (
        path.read_text().splitlines()[1:] for path in (tmp_path / "truth", STORED / "scenario-version-1.truth.csv")
    )
    for got, wanted in zip(*truths, strict=True):
        assert got[:24] == wanted[:24]
        assert json.loads(f"[{got[25:]}]") == pytest.approx(json.loads(f"[{wanted[25:]}]"), rel=1e-9, abs=2e-4)


@pytest.mark.parametrize("kind", ["messages", "ephemerides"])
def test_an_expected_decoding_still_passes_and_still_finds_a_difference(kind, tmp_path):
    capture, expected = STORED / "decoding-version-1.bin", STORED / f"decoding-version-1.{kind}.jsonl"
    assert_decodes_as(capture, expected)
    (tmp_path / "other").write_text(expected.read_text().replace('"G06"', '"G07"'))
    with pytest.raises(AssertionError, match="G07"):
        assert_decodes_as(capture, tmp_path / "other")
