"""Runs Sagnac and Debian's RTKLIB as whole processes, for the benchmarks and the tests."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import Any

SHARED = Path(os.environ.get("SAGNAC_SHARED", Path(__file__).resolve().parents[2] / "shared"))
"""Real captures, their references, `score` and `rtklib.conf`. They belong to others, and live beside the checkout."""
CAPTURES = SHARED / "captures"
SAGNAC = [sys.executable, "-m", "receiver"]

ESBC, KMS3 = "ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz", "KMS300DNK_R_20221591000_01H_30S_MO.crx"
NAVIGATION = {
    "07590920.05o": "07590920.05n",
    ESBC: "ESBC00DNK_R_20201770000_01D_MN.rnx.gz",
    KMS3: "KMS300DNK_R_20221591000_01H_MN.rnx.gz",
}
# RTKLIB cannot date RTCM by itself.
_RTCM_STARTS = {
    "legacy-2009.rtcm3": "2009/12/18",
    "msm7-2022.rtcm3": "2022/12/13",
    "week-change-2018.rtcm3": "2018/07/14",
    "mistimed-beidou-2012.rtcm3": "2012/10/13",
    "mixed-2025.log": "2025/04/11",
}


def references() -> dict[str, Any]:
    """Where each capture's antenna was."""
    return tomllib.loads((CAPTURES / "references.toml").read_text())


def nav_options(name: str) -> list[str]:
    """`--nav` for a real capture that needs it."""
    return [word for path in navigation_files(name) for word in ("--nav", str(path))]


def navigation_files(name: str) -> list[Path]:
    """Those of a real capture."""
    names = [NAVIGATION[name]] if name in NAVIGATION else references().get(name, {}).get("nav", [])
    return [CAPTURES / one for one in names]


def score(nmea: bytes, name: str) -> dict[str, Any]:
    """What `score` says of some NMEA."""
    done = subprocess.run([sys.executable, SHARED / "score", name], input=nmea, capture_output=True, check=True)
    result: dict[str, Any] = json.loads(done.stdout)
    return result


def plain_rinex(name: str, folder: Path) -> list[Path]:
    """A real RINEX capture and its navigation file, unpacked by hatanaka into a folder."""
    import hatanaka

    paths = [folder / "plain.obs", folder / "plain.nav"]
    for path, packed in zip(paths, (name, NAVIGATION[name]), strict=True):
        path.write_bytes(hatanaka.decompress(CAPTURES / packed))
    return paths


def convbin(capture: Path, folder: Path, *options: str) -> tuple[list[str], list[Path]]:
    """The command that converts a binary capture to RINEX, and the two files that it writes."""
    paths = [folder / "converted.obs", folder / "converted.nav"]
    start = _RTCM_STARTS.get(capture.name)
    kind = ["-r", "rtcm3", "-tr", start, "12:00:00"] if start else ["-r", "ubx"]
    return ["convbin", *kind, *options, "-o", str(paths[0]), "-n", str(paths[1]), str(capture)], paths


def rtklib_commands(capture: Path, folder: Path, *options: str) -> list[list[str]]:
    """The commands that take a capture to `rtklib.nmea` in a folder. RINEX is unpacked at once, outside them."""
    commands = []
    if capture.name in NAVIGATION:
        paths = plain_rinex(capture.name, folder)
    else:
        command, paths = convbin(capture, folder)
        commands.append(command)
    solve = ["rnx2rtkp", "-k", str(SHARED / "rtklib.conf"), *options, "-o", str(folder / "rtklib.nmea")]
    return [*commands, [*solve, *map(str, paths)]]


def rtklib_nmea(capture: Path, folder: Path, *options: str) -> bytes:
    """RTKLIB's fixes."""
    for command in rtklib_commands(capture, folder, *options):
        subprocess.run(command, capture_output=True, check=False)
    output = folder / "rtklib.nmea"
    return output.read_bytes() if output.exists() else b""
