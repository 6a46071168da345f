"""A simulated rover and a simulated base from two runs, which have only the seed in common."""

import json
import subprocess
import time

import numpy as np

from tests import rig

ROVER, BASE = (47.37, 8.54, 450), (47.385, 8.55, 480)


def at(place):
    return "--at", ",".join(map(str, place))


def test_rtklib_fixes_a_simulated_rover_against_a_simulated_bases_rtcm(tmp_path):
    def run(program, *arguments):
        return subprocess.run([rig.program(program), *map(str, arguments)], cwd=tmp_path, capture_output=True).stdout

    rig.sagnac("simulate", *at(ROVER), "--duration", 60, "-o", tmp_path / "rover.ubx")
    rig.sagnac("simulate", *at(BASE), "--duration", 60, "--format", "rtcm3", "-o", tmp_path / "base.rtcm3")
    run("convbin", "-r", "ubx", "-o", "rover.obs", "rover.ubx")
    run("convbin", "-r", "rtcm3", "-tr", "2026/01/01", "12:00:00", "-o", "base.obs", "-n", "base.nav", "base.rtcm3")
    kinematic = "-p", 2, "-f", 2, "-sys", "G,E", "-e", "-r", *rig.place(*BASE).ravel()
    lines = run("rnx2rtkp", *kinematic, "rover.obs", "base.obs", "base.nav").decode().splitlines()
    rows = np.array([line.split()[2:6] for line in lines if not line.startswith("%")], float)
    errors_m = np.linalg.norm(rows[rows[:, 3] == 1, :3] - rig.place(*ROVER).ravel(), axis=1)
    assert len(errors_m) >= 55
    assert errors_m.max() < 0.03
    # With the rover's own noise, the base would leave no scatter.
    assert rows[rows[:, 3] == 1, :3].std(axis=0).min() > 0.0005


def test_two_processes_at_the_present_make_a_pair():
    with rig.running("serve", *at(BASE), "--seed", 5, "--format", "rtcm3", "--to", "tcp:0") as base:
        with rig.connected(base) as link:
            port = link.getpeername()[1]
        # The two begin in different seconds.
        time.sleep(1)
        options = "--seed", 5, "--base", f"tcp:127.0.0.1:{port}", "--format", "jsonl", "--to", "-"
        with rig.running("serve", *at(ROVER), *options, "--speed", 1, "--duration", 20) as rover:
            fix = next(fix for fix in map(json.loads, rover.stdout) if fix["quality"] == "rtk-fixed")
    found_m = rig.place(fix["latitude"], fix["longitude"], fix["height_m"])
    assert np.linalg.norm(found_m - rig.place(*ROVER)) < 0.03


def test_serve_links_the_simulated_base_where_it_is_told():
    options = "--base", "simulated", "--base-at", "47.388,8.54,450", "--duration", 5, "--format", "jsonl", "--to", "-"
    for mode, quality in (("fixed", "rtk-fixed"), ("off", "dgps")):
        fix = json.loads(rig.sagnac("serve", *at(ROVER), *options, "--rtk", mode).stdout.splitlines()[-1])
        assert (fix["quality"], round(fix["baseline_m"], -1)) == (quality, 2000)


def test_serve_refuses_a_base_that_can_have_no_effect():
    for words, reason in (
        ((*at(ROVER), "--base", rig.CITY), "or a live input"),
        ((*at(ROVER), "--base", "simulated", "--format", "raw"), "no effect with --format raw"),
        (("--scenario", "orbit", "--rtk", "float"), "no effect with an orbit"),
    ):
        assert reason in rig.sagnac("serve", *words, status=2).stderr
