"""Bytes and text to typed records, and back. No physics, no files, no ports.

Only the names exported here are public.
"""

from typing import TYPE_CHECKING, Any

from protocol.errors import InputError

if TYPE_CHECKING:
    from protocol.describe import decode

__all__ = ["InputError", "decode"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line can set NumPy up before it loads.
    if name == "decode":
        from protocol.describe import decode

        return decode
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
