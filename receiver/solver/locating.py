"""`Locator` under the name that the manual of an earlier release gave it."""

from receiver.solver.snapshot.locating import Locator

__all__ = ["Locator"]
