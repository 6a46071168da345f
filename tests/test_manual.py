"""The manual's commands run as typed, and its links lead somewhere."""

import os
import re
import shlex
import signal
import sys
from pathlib import Path

import gpxpy
import pytest

from tests import rig

PAGES = [rig.ROOT / "README.md", rig.ROOT / "captures" / "README.md", *sorted((rig.ROOT / "docs").glob("*.md"))]


def commands_in(page):
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL)
    return [shlex.split(line, comments=True) for block in blocks for line in block.splitlines()]


def test_the_readmes_commands_run_as_typed(tmp_path):
    for name in ("captures", "docs"):
        (tmp_path / name).symlink_to(rig.ROOT / name)
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}}
    replaying, serving, testing = commands_in(PAGES[0])

    with rig.running(command=replaying, **options) as process:
        assert process.wait() == 0
    assert gpxpy.parse((tmp_path / replaying[-1]).read_text()).get_track_points_no() > 200

    # Only the port's number differs, as the README's may be taken.
    with rig.running(command=[re.sub(r"^tcp:\d+$", "tcp:0", word) for word in serving], **options) as process:
        with rig.connected(process) as client, client.makefile("rb") as lines:
            assert next(line for line in lines if line[3:6] == b"RMC").split(b",")[2] == b"A"
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0

    with rig.running(command=testing, **options) as process:
        assert b"2 passed" in process.stdout.read()


def test_the_manual_shows_the_test_that_the_readme_runs():
    assert (rig.ROOT / "docs" / "test_driver.py").read_text() in (rig.ROOT / "docs/guides/driver.md").read_text()


def test_the_manuals_test_of_an_ntrip_client_runs():
    test = rig.ROOT / "docs" / "test_ntrip_client.py"
    assert test.read_text() in (rig.ROOT / "docs/guides/ntrip-client.md").read_text()
    with rig.running("-m", "pytest", "-p", "no:cacheprovider", test, command=[sys.executable]) as process:
        assert b"1 passed" in process.stdout.read()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(rig.ROOT)))
def test_links_and_the_files_in_commands_exist(page):
    for link in re.findall(r'(?:\]\(|src=")([^)"]+)', page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles], link
    for word in (word for command in commands_in(page) for word in command):
        assert not word.startswith(("captures/", "docs/")) or (rig.ROOT / word).exists(), word
