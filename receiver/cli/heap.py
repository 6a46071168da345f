"""Spares a replay the page faults that NumPy's temporary arrays would cause again and again."""

import numpy as np

# Just under the largest block whose size glibc adapts to.
_BLOCK_BYTES = 30 << 20


def prepare_heap() -> None:
    """Allocate and free some large arrays without touching them. Elsewhere than on glibc this does nothing."""
    # Freeing the first teaches malloc to keep freed memory. The next two then come from the heap, and NumPy has that
    # stretch of it backed by huge pages.
    np.empty(_BLOCK_BYTES + (1 << 20), np.uint8)
    _ = np.empty(_BLOCK_BYTES, np.uint8), np.empty(_BLOCK_BYTES, np.uint8)
