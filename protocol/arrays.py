"""Array types, and the indexing that ragged records need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]


def expand(counts: Ints) -> tuple[Ints, Ints]:
    """For groups of the given sizes laid end to end: each item's group, and its place within the group."""
    group = np.arange(len(counts)).repeat(counts)
    return group, np.arange(len(group)) - (counts.cumsum() - counts)[group]


def is_first(ordered: Ints) -> Bools:
    """Which values differ from the one before."""
    differs = np.ones(len(ordered), bool)
    differs[1:] = ordered[1:] != ordered[:-1]
    return differs


def distinct(values: Ints) -> list[int]:
    """The different values, in order. `np.unique` would import `numpy.ma`, which adds a tenth to the time to start."""
    ordered = np.sort(values)
    found: list[int] = ordered[is_first(ordered)].tolist()
    return found
