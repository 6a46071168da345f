import json
import os
import pty
import re
import select
import socket
import subprocess

import numpy as np
import pytest

from receiver.display.plots import label_places
from receiver.firmware.core import Firmware, Settings
from receiver.firmware.sampling import sample
from tests import rig


def on_a_terminal(*arguments, until, columns=80, lines=24):
    master, slave = pty.openpty()
    shown = b""
    with rig.running(
        *arguments,
        stdout=subprocess.DEVNULL,
        stderr=slave,
        env=os.environ | {"TERM": "xterm", "COLUMNS": str(columns), "LINES": str(lines)},
    ) as process:
        while not re.search(until, text := re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", shown.decode(errors="replace"))):
            assert select.select([master], [], [], 30)[0], text
            shown += os.read(master, 65_536)
        process.terminate()
    os.close(master)
    os.close(slave)
    return text


def test_the_status_screen_shows_the_caster():
    on_a_terminal(
        "serve", "--at", "47, 8", "--caster", 0, "--to", "-", until=r"Caster   ntrip://127.0.0.1:\d+  0 clients"
    )


def test_the_status_screen_shows_a_cold_start_and_then_the_fix():
    text = on_a_terminal("replay", rig.CITY, "--to", "tcp:0", "--speed", 5, until=r"(?s)3D FIX.*0 clients")
    for part in (
        "NO FIX",
        "2026-03-14 09:00:",
        "Position 47.36",
        "m across",
        "km/h",
        "*E",
        " ██",
        " 100%",
        "tcp:127.0.0.1:",
    ):
        assert part in text
    assert re.search(r" (20|33|40|60|67|80)%", text)
    assert max(map(len, text.splitlines())) <= 80


def test_a_long_replay_shows_a_progress_bar():
    assert "━" in on_a_terminal("replay", rig.CITY, "--loop", until=r"\d+% +\d+ epochs, \d+ fixes")


def test_nothing_is_drawn_when_standard_error_is_no_terminal():
    assert len(rig.sagnac("replay", rig.CITY, "--to", "tcp:0", "--speed", 300).stderr.splitlines()) == 2


def test_a_long_run_is_sampled_evenly_within_a_bound():
    data = rig.simulated(duration_s=300)
    epochs, satellites = sample(
        Firmware(Settings(rig.TODAY)).run(data[start : start + 9000] for start in range(0, len(data), 9000)), 50
    )
    assert epochs["number"].tolist() == list(range(0, 300, 8))
    assert epochs["number"][satellites["epoch"]].tolist() == satellites["number"].tolist()


def in_chromium(page, folder):
    """The page as drawn, the console's messages, and the addresses that the page asked for."""
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync"
    flags += " --enable-logging=stderr --dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
    command = [
        rig.program("chromium"),
        *flags.split(),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={folder}/profile",
        f"--log-net-log={folder}/net",
        page.as_uri(),
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    # The browser makes requests of its own; the page's are those that name a site of origin.
    requests = [
        line for line in (folder / "net").read_text().splitlines() if '"url":"http' in line and "file://" in line
    ]
    return (
        re.sub(r"(?s)<script.*?</script>", "", done.stdout),
        [line for line in done.stderr.splitlines() if "CONSOLE" in line],
        requests,
    )


@pytest.mark.parametrize("is_real", [True, False])
def test_the_report_draws_its_plots_offline_and_keeps_names_as_text(is_real, tmp_path):
    capture = tmp_path / "<img src=x onerror=alert(1)>$plots&.ubx"
    capture.write_bytes(
        rig.real("walk-2025.ubx").read_bytes() if is_real else rig.simulated(duration_s=7200, rate_hz=0.1)
    )
    rig.sagnac("report", capture, "-o", tmp_path / "report.html")
    page, console, requests = in_chromium(tmp_path / "report.html", tmp_path)
    assert (console, requests) == ([], [])
    plots = page.split("<figure>")[1:]
    assert len(plots) == 9
    assert all(re.search(r'<path class="(?:js-line|point)"|<g class="point"><path', plot) for plot in plots)
    assert "<h1>&lt;img src=x onerror=alert(1)&gt;$plots&amp;.ubx</h1>" in page
    assert ("the device" in page, "<h3>Track" in page, " measured<" in page, "Scatter at rest" in page) == (
        is_real,
        is_real,
        not is_real,
        not is_real,
    )


def test_the_browser_check_would_notice_a_request_and_an_error(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        (tmp_path / "page.html").write_text(
            f'<img src="http://127.0.0.1:{deaf.getsockname()[1]}/"><script>no()</script>'
        )
        _, console, requests = in_chromium(tmp_path / "page.html", tmp_path)
    assert console
    assert requests


def test_a_devices_nmea_is_plotted_where_it_has_no_nav_pvt(tmp_path):
    rig.sagnac("report", rig.real("lea4t-2008.ubx"), "-o", tmp_path / "report.html")
    plots = json.loads(re.search(r"const plots = (.*);", (tmp_path / "report.html").read_text())[1])
    device, ours = plots[1]["traces"]
    assert (device["name"], len(device["y"])) == ("the device", 242)
    assert (device["x"][-1] / 1000, device["y"][-1] / 20) == pytest.approx(
        (ours["x"][-1] / 1000, ours["y"][-1] / 20), abs=1, rel=0
    )


def test_a_large_terminal_lists_every_satellite():
    arguments = "replay", rig.real("f9p-2023.ubx"), "--start", "hot", "--to", "tcp:0"
    screen = on_a_terminal(*arguments, until="0 clients", columns=130, lines=45).partition("0 clients")[0]
    assert len(set(re.findall(r"([GRECJ]\d\d) █", screen))) == 37
    assert 40 <= len(screen.splitlines()) <= 45
    assert 85 <= max(map(len, screen.splitlines())) <= 130


def test_names_in_the_sky_give_way_to_each_other():
    assert label_places(np.array([0.0, 180]), np.array([30.0, 30])) == ["top center"] * 2
    assert label_places(np.zeros(2), np.array([30.0, 34])) == ["top center", "bottom center"]
    assert label_places(np.zeros(9), np.full(9, 30.0))[-1] is None


def test_the_report_of_a_recorded_log_claims_nothing_about_faults(tmp_path):
    rig.sagnac("report", rig.real("garmin25.nmea"), "-o", tmp_path / "report.html")
    titles = re.findall("<figure><h3>(.*?)</h3>", (tmp_path / "report.html").read_text())
    assert titles == ["Scatter at rest", "Height", "Speed", "Sky", "Signal strength", "Satellites in view and used"]
