"""How to add a package to the environment that Sagnac runs in, whichever tool made it."""

import importlib.util
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from receiver.cli.slips import typed


def how_to_install(package: str) -> str:
    """The command, ready to paste. The environments of pipx and uv have no pip of their own."""
    home = Path(sys.prefix)
    if (home / "pipx_metadata.json").exists():
        return typed("pipx", "inject", home.name, package)
    by_uv = typed("uv", "pip", "install", "--python", sys.executable, package)
    by_pip = typed(sys.executable, "-m", "pip", "install", package)
    if (home / "uv-receipt.toml").exists():
        return by_uv
    if importlib.util.find_spec("pip"):
        return by_pip
    if _is_made_by_uv(home) or shutil.which("uv"):
        return by_uv
    return f"{typed(sys.executable, '-m', 'ensurepip')} and then {by_pip}"


def _is_made_by_uv(home: Path) -> bool:
    with suppress(OSError):
        return b"\nuv =" in (home / "pyvenv.cfg").read_bytes()
    return False
