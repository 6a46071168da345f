"""Writes thousands of sentences at once.

A column of text has a row for each character place and a column for each sentence. Zero bytes stand for no
character: they do not disturb the checksum, and are squeezed out at the end.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from protocol.arrays import Bools, Bytes, Floats, Ints

_DIGITS = (np.arange(10_000) // 10 ** np.arange(3, -1, -1)[:, None] % 10 + ord("0")).astype(np.uint8)
_ENDINGS = np.array([list(b"*%02X\r\n" % checksum) for checksum in range(256)], np.uint8).T.copy()
_END_OF_EPOCH = 1

Text = Bytes | bytes
"""A column, or the same characters for every sentence."""


@cache
def _column(characters: bytes) -> Bytes:
    return np.frombuffer(characters, np.uint8)[:, None]


def join(*pieces: Text) -> Bytes:
    """Columns side by side. At least one must be an array."""
    columns = [_column(piece) if isinstance(piece, bytes) else piece for piece in pieces]
    count = next(piece.shape[1] for piece in pieces if not isinstance(piece, bytes))
    joined, place = np.empty((sum(map(len, columns)), count), np.uint8), 0
    for column in columns:
        joined[place : place + len(column)] = column
        place += len(column)
    return joined


def digits(values: Ints, width: int) -> Bytes:
    """Whole numbers, padded with zeros."""
    if width <= 4:
        return _DIGITS[4 - width :].take(values, axis=1)
    high = values // 10_000
    return np.concatenate([digits(high, width - 4), digits(values - high * 10_000, 4)])


def hexadecimal(values: Ints) -> Bytes:
    """One digit each."""
    return chosen(values, b"0123456789ABCDEF")


def chosen(choice: Ints, characters: bytes) -> Bytes:
    """One character each, by its place among those given."""
    return _column(characters).T.take(choice, axis=1)


def letter(is_first: Bools, pair: bytes) -> Bytes:
    """One of two characters."""
    return np.where(is_first, np.uint8(pair[0]), np.uint8(pair[1]))[None]


def either(is_first: Bools, first: Bytes, second: Bytes) -> Bytes:
    """For each sentence, the text of one of two columns."""
    return join(first * is_first, second * ~is_first)


def decimal(values: Floats, wholes: int, decimals: int) -> Bytes:
    """Numbers without leading zeros, held to what `wholes` places, sign included, can show. NaN is left empty."""
    is_set, scale = ~np.isnan(values), 10**decimals
    counts = np.rint(np.where(is_set, values, 0) * scale)
    counts = np.maximum(np.minimum(counts, 10**wholes * scale - 1), 1 - 10 ** (wholes - 1) * scale).astype(np.int64)
    text = digits(np.abs(counts), wholes + decimals)
    text[: wholes - 1] *= np.abs(counts) >= scale * 10 ** np.arange(wholes - 1, 0, -1)[:, None]
    text[0, counts < 0] = ord("-")
    shown: Bytes = (join(text[:wholes], b".", text[wholes:]) if decimals else text) * is_set
    return shown


def decimals_of(rows: Floats | Sequence[Floats], wholes: int, decimals: int) -> list[Bytes]:
    """Several columns of one form. For a single epoch, that costs hardly more than one."""
    return list(decimal(np.ravel(rows), wholes, decimals).reshape(-1, len(rows), len(rows[0])).swapaxes(0, 1))


def by_epoch(bodies: Sequence[tuple[Ints, Bytes]]) -> list[bytes]:
    """Each epoch's sentences, complete. A body is what stands between `$` and `*`; each comes with its epoch."""
    # Leaving out the places that no sentence uses is quick here, and spares the slow steps below their padding.
    bodies = [(epoch, body[body.any(axis=1)]) for epoch, body in bodies]
    epochs = np.concatenate([epoch for epoch, _ in bodies])
    order = np.argsort(epochs, kind="stable")
    line_of = np.empty_like(order)
    line_of[order] = np.arange(len(order))
    lines = np.zeros((len(order), max(len(body) for _, body in bodies) + 7), np.uint8)
    done = 0
    for _, body in bodies:
        checksum: Bytes = np.bitwise_xor.reduce(body, axis=0)
        whole = join(b"$", body, _ENDINGS.take(checksum, axis=1))
        lines[line_of[done : done + body.shape[1]], : len(whole)] = whole.T
        done += body.shape[1]
    lines[np.cumsum(np.bincount(epochs)) - 1, -1] = _END_OF_EPOCH
    return lines.tobytes().translate(None, b"\0").split(bytes([_END_OF_EPOCH]))[:-1]
