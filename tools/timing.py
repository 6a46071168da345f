"""Runs whole processes in turn, and compares their times and peak memory. POSIX only."""

import compileall
import io
import itertools
import subprocess
import sys
import tarfile
from pathlib import Path
from statistics import median

Commands = list[list[str]]
# A child inherits its parent's peak memory, so a small process starts the one that is measured.
_LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).pid, 0)
megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes)
sys.exit(status != 0)
"""
ROOT = Path(__file__).resolve().parents[1]
_RELEASE = "53c0ad3"


def run(commands: Commands, by_cpu: bool = False) -> tuple[float, float]:
    """Seconds in all, on the wall or of the processor, and the largest process's megabytes."""
    # Writing over an earlier round's output would time the file system's wait for it to reach the disk.
    for command in commands:
        for option, path in itertools.pairwise(command):
            if option in ("-o", "-n", "-F", "--to") and Path(path).is_absolute():
                Path(path).unlink(missing_ok=True)
    results = [
        subprocess.check_output([sys.executable, "-S", "-c", _LAUNCHER, *command]).split() for command in commands
    ]
    return sum(float(result[by_cpu]) for result in results), max(float(result[2]) for result in results)


def in_turn(first: Commands, second: Commands, rounds: int, by_cpu: bool = False) -> tuple[float, str]:
    """The median ratio of the first's time to the second's, and both sides' own figures."""
    pairs = [(run(first, by_cpu), run(second, by_cpu)) for _ in range(rounds)]
    sides = (
        f"{median(seconds for seconds, _ in side):.2f} s, {max(size for _, size in side):.0f} MB"
        for side in zip(*pairs, strict=True)
    )
    return median(one[0] / other[0] for one, other in pairs), " against ".join(sides)


def release(folder: Path) -> list[str]:
    """The `sagnac` command of the first release, taken from git and compiled as pip would."""
    if not (folder / "release").exists():
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", _RELEASE, "protocol", "receiver"])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder / "release", filter="data")
        compileall.compile_dir(folder / "release", quiet=1)
    return ["env", f"PYTHONPATH={folder / 'release'}", sys.executable, "-P", "-m", "receiver"]


def scaled(long: Commands, short: Commands, rounds: int, by_cpu: bool = False) -> str:
    """How time and memory grow from a short piece of work to a long one."""
    ratio, sides = in_turn(long, short, rounds, by_cpu)
    return f"{ratio:.1f} times the time, {run(long)[1] / run(short)[1]:.2f} times the memory | {sides}"
