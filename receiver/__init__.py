"""A GNSS receiver's firmware: raw measurements and navigation bits in, its own fix out.

The names exported here are public, and so are `receiver.relativity` and `receiver.testing`.
"""

from typing import TYPE_CHECKING, Any

from protocol.errors import InputError

if TYPE_CHECKING:
    from receiver.api import Fix, Receiver, replay

__all__ = ["Fix", "InputError", "Receiver", "replay"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line can set NumPy up before it loads.
    if name in __all__:
        from receiver import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
