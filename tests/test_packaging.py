"""Installs go to a scratch folder, offline, and borrow the dependencies of the running Python."""

import os
import subprocess
import sys

import pytest

from tests import rig

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_install_works_from_outside_the_checkout(way, tmp_path):
    if way == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, rig.ROOT], check=True)
        (requirement,) = tmp_path.glob("sagnac-*.whl")
    else:
        rig.program("git")
        requirement = f"git+{rig.system_file(rig.ROOT / '.git').parent.as_uri()}"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", tmp_path / "site", requirement], check=True)

    def run(*command):
        return subprocess.check_output(
            command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}, text=True
        )

    assert run(sys.executable, "-c", "import receiver; print(receiver.__file__)").startswith(str(tmp_path))
    sagnac = tmp_path / "site" / "bin" / "sagnac"
    run(sagnac, "simulate", "--scenario", "city", "-o", "city.ubx")
    assert run(sagnac, "replay", "city.ubx", "--sentences", "RMC").count(",A,47") == 241
    run(sagnac, "report", "city.ubx", "-o", "city.html")
    assert (tmp_path / "city.html").stat().st_size > 1e6
