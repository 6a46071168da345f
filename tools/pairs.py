"""Print how Sagnac does on the real pairs of rover and base, as a Markdown table."""

import json
import subprocess
import sys
import tomllib
from typing import Any

import click

from tools import judges

PAIRS = judges.SHARED / "pairs"


def references() -> dict[str, Any]:
    """Each pair's files, and where its rover was."""
    return tomllib.loads((PAIRS / "references.toml").read_text())


def arguments(name: str) -> list[str]:
    """Those of `sagnac replay` for a pair."""
    entry = references()[name]
    words = [str(PAIRS / entry["rover"]), "--base", str(PAIRS / entry["base"]), "--start", "hot"]
    words += [word for path in entry.get("nav", []) for word in ("--nav", str(PAIRS / path))]
    return words + (["--base-at", ",".join(map(str, entry["base_at"]))] if "base_at" in entry else [])


def scored(name: str, rtk: str = "fixed") -> dict[str, Any]:
    """What `score` says of a pair's fixes."""
    command = [*judges.SAGNAC, "replay", *arguments(name), "--rtk", rtk, "--format", "csv"]
    fixes = subprocess.run(command, capture_output=True, check=True).stdout
    command = [sys.executable, str(judges.SHARED / "score"), name, "--references", str(PAIRS / "references.toml")]
    result: dict[str, Any] = json.loads(subprocess.run(command, input=fixes, capture_output=True, check=True).stdout)
    return result


@click.command(help=__doc__)
@click.argument("names", nargs=-1)
def main(names: tuple[str, ...]) -> None:
    print(
        "| Pair | Fixed (%) | First fix (s) | Wrong | RMS (m) | `float`: RMS (m) | Within bound (%) | `off`: RMS (m) ",
        end="",
    )
    print("| Within bound (%) |\n|---|" + "--:|" * 8)
    for name in names or references():
        fixed = scored(name)
        cells = [f"{100 * fixed.get('rtk_fixed', 0) / fixed['epochs']:.1f}", f"{fixed.get('rtk_first_s', '')}"]
        cells += [f"{fixed.get('rtk_wrong', '')}", f"{fixed['horizontal_rms']:.3f}"]
        for result in (scored(name, "float"), scored(name, "off")):
            within = (f"{100 * result[f'within_{way}_bound']:.0f}" for way in ("horizontal", "vertical"))
            cells += [f"{result['horizontal_rms']:.2f}", " / ".join(within)]
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
