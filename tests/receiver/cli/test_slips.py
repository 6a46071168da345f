"""What a new user types by mistake either works, or is answered with the right command."""

import shutil
import sys

import pytest

from receiver.cli import units
from tests import rig


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.ubx").write_bytes(rig.CITY.read_bytes()[:60_000])
    (tmp_path / "my drive.txt").write_text("lat,lon\n47,8\n47.0001,8\n")
    return tmp_path


@pytest.mark.parametrize("name", ["out.kml", "out.json", "out.obs", "out.25o", "out.GPX", "out.kmz", "out.rtcm"])
def test_a_name_that_belies_the_format_gets_a_warning_that_names_convert(folder, name):
    warning = rig.sagnac("replay", "log.ubx", "--start", "hot", "--to", name).stderr.splitlines()[0]
    assert warning.startswith(f"warning: {name} will hold nmea.")
    assert "`sagnac convert " in warning
    assert (folder / name).read_bytes().startswith(b"$G")


def test_so_does_a_simulations_and_a_fitting_name_gets_none():
    simulate = "simulate", "--at", "47,8", "--duration", 1
    assert "x.nmea will hold ubx. For nmea, run `sagnac convert " in rig.sagnac(*simulate, "-o", "x.nmea").stderr
    assert "x.gpx will hold csv" in rig.sagnac(*simulate, "-o", "x.ubx", "--truth", "x.gpx").stderr
    assert not rig.sagnac(*simulate, "-o", "x.ubx", "--truth", "x.csv").stderr
    for name, format_name in (("x.json", "jsonl"), ("x.log", "nmea"), ("x.ubx", "raw")):
        assert (
            "will hold"
            not in rig.sagnac("replay", "log.ubx", "--start", "hot", "-o", name, "--format", format_name).stderr
        )


@pytest.mark.parametrize(
    ("words", "meant"),
    [
        (["file.nmea"], "replay file.nmea"),
        (["log.ubx", "--format", "csv"], "replay log.ubx --format csv"),
        (["log.ubx", "log.gpx"], "convert log.ubx log.gpx"),
        (["my drive.txt"], "serve --route 'my drive.txt'"),
        (["47.37,8.54"], "serve --at 47.37,8.54"),
        (["--at", "47,8"], "serve --at 47,8"),
        (["serve", "drive.gpx", "--loop", "--to", "x"], "serve --route drive.gpx --loop --to x"),
        (["serve", "47.37,8.54"], "serve --at 47.37,8.54"),
        (["serve", "-33.86,", "151.21"], "serve --at '-33.86, 151.21'"),
        (["serve", "flight"], "serve --scenario flight"),
        (["serve", "log.ubx"], "replay log.ubx"),
        (["simulate", "drill.toml", "-o", "x.ubx"], "simulate --scenario drill.toml -o x.ubx"),
        (["simulate", "--at", "47,8", "--to", "x.ubx"], "simulate --at 47,8 -o x.ubx"),
        (["replay", "--route", "drive.gpx"], "serve --route drive.gpx"),
        (["replay", "log.ubx", "log.gpx"], "convert log.ubx log.gpx"),
        (["report", "log.ubx", "log.html"], "report log.ubx -o log.html"),
        (["convert", "log.ubx", "-o", "log.gpx"], "convert log.ubx log.gpx"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_usage_error_gives_the_command_that_was_meant(words, meant):
    assert f"`sagnac {meant}`" in rig.sagnac(*words, status=2).stderr


def test_a_misspelt_command_is_not_taken_for_a_file():
    assert "No such command" in rig.sagnac("repaly", "log.ubx", status=2).stderr


def test_replay_takes_o_for_to(folder):
    rig.sagnac("replay", "log.ubx", "--start", "hot", "-o", "x")
    assert (folder / "x").read_bytes() == rig.sagnac("replay", "log.ubx", "--start", "hot").stdout


def test_durations_and_rates_take_units():
    spellings = {"10m": 600, "10 min": 600, "1h30m": 5400, "1.5H": 5400, "1:30:05": 5405, "500ms": 0.5, "1e3": 1000}
    assert {text: units.duration_s(text) for text in spellings} == spellings
    simulate = "simulate", "--at", "47,8"
    plain = rig.sagnac(*simulate, "--duration", 3, "--rate", 10).stdout
    assert rig.sagnac(*simulate, "--duration", "0.05m", "--rate", "10Hz").stdout == plain
    for wrong in ("1:30", "10km", "1h30", "nan", "-5m", "400d"):
        assert "such as 90, 10m" in rig.sagnac(*simulate, f"--duration={wrong}", status=2).stderr


@pytest.mark.parametrize("still", [("--at", "47,8"), ("--scenario", "orbit")])
def test_a_speed_without_a_route_gets_a_warning(still):
    assert "--route-speed has no effect" in rig.sagnac("simulate", *still, "--route-speed", 5, "--duration", 1).stderr


def test_the_warning_of_a_file_named_like_a_port_names_the_command_that_was_run():
    for command in ("serve", "simulate"):
        said = rig.sagnac(command, "--at", "47,8", "--duration", 1, "-o", "localhost:22001").stderr
        assert f"`sagnac {command}" in said
        assert "replay" not in said


@pytest.mark.parametrize(
    ("mark", "advice"),
    [
        ("pipx_metadata.json", "`pipx inject sagnac plotly`"),
        ("uv-receipt.toml", "`uv pip install --python '/my tools/python' plotly`"),
        ("pyvenv.cfg", "`uv pip install --python '/my tools/python' plotly`"),
        ("nothing", "`'/my tools/python' -m ensurepip` and then `'/my tools/python' -m pip install plotly`"),
    ],
)
def test_the_advice_on_plotly_suits_an_environment_without_pip(folder, monkeypatch, mark, advice):
    (home := folder / "sagnac").mkdir()
    (home / mark).write_text("home = /usr/bin\nuv = 0.5.0\n")
    for name in ("plotly.offline", "pip"):
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.setattr(sys, "prefix", str(home))
    monkeypatch.setattr(sys, "executable", "/my tools/python")
    monkeypatch.setattr(shutil, "which", lambda name: None)
    assert advice in rig.refusal("report", "log.ubx", "-o", "x.html")
