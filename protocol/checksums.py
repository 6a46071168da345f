"""Frame checksums. The array forms test any number of spans in one pass, so false headers cost next to nothing."""

from functools import cache, reduce
from itertools import accumulate
from operator import xor

import numpy as np
from numpy.typing import NDArray

from protocol.arrays import Bools, Bytes, Ints

_CRC24Q_POLYNOMIAL = 0x1864CFB
# As long as the longest RTCM frame, so that a frame touches at most two blocks.
_BLOCK_BYTES = 1029
_DISTANCES = np.arange(_BLOCK_BYTES - 1, -1, -1) * 256


def _powers_of_x(count: int) -> list[int]:
    powers = [1]
    for _ in range(count - 1):
        doubled = powers[-1] << 1
        powers.append(doubled ^ _CRC24Q_POLYNOMIAL if doubled >> 24 else doubled)
    return powers


@cache
def _remainders(distances: int) -> NDArray[np.uint32]:
    """What each byte value adds to the CRC remainder, by its distance from the end."""
    powers = np.array(_powers_of_x(8 * distances), np.uint32).reshape(distances, 8)
    table = np.zeros((distances, 256), np.uint32)
    for bit in range(8):
        table[:, 1 << bit : 2 << bit] = table[:, : 1 << bit] ^ powers[:, bit, None]
    return table


_CRC24Q_STEP: list[int] = _remainders(4)[3].tolist()


def crc24q(data: bytes) -> int:
    """The CRC of RTCM 3 and of Galileo's pages."""
    crc = 0
    for byte in data:
        crc = (crc << 8 & 0xFFFFFF) ^ _CRC24Q_STEP[crc >> 16 ^ byte]
    return crc


def crc24q_holds(data: Bytes, start: Ints, end: Ints) -> Bools:
    """Which spans end in their own CRC.

    Such a span leaves no remainder however many zeros follow it, so running XORs over fixed blocks serve every span.
    """
    table = _remainders(2 * _BLOCK_BYTES).ravel()
    index = np.tile(_DISTANCES, len(data) // _BLOCK_BYTES + 1)[: len(data)] + data
    as_first, as_second = np.zeros((2, len(data) + 1), np.uint32)
    np.bitwise_xor.accumulate(table[_BLOCK_BYTES * 256 :].take(index), out=as_first[1:])
    np.bitwise_xor.accumulate(table.take(index), out=as_second[1:])
    border = np.minimum(end, (start // _BLOCK_BYTES + 1) * _BLOCK_BYTES)
    holds: Bools = as_first[border] ^ as_first[start] == as_second[end] ^ as_second[border]
    return holds


def fletcher(data: bytes) -> bytes:
    """UBX's two checksum bytes."""
    return bytes((sum(data) & 0xFF, sum(accumulate(data)) & 0xFF))


def fletcher_holds(data: Bytes, start: Ints, end: Ints) -> Bools:
    """Which spans are followed by their UBX checksum.

    Its second byte weighs each byte by its distance from the end. So two running sums, modulo 256, serve every span.
    """
    borders = np.sort(np.concatenate([start, end]))
    borders = borders[np.diff(borders, prepend=-1) != 0]
    places = np.frombuffer(bytes(range(256)) * (len(data) // 256 + 1), np.uint8, len(data))
    pieces = np.array([np.add.reduceat(terms, borders, dtype=np.uint8) for terms in (data, data * places)])
    before = np.cumsum(pieces, axis=1, dtype=np.uint8) - pieces
    plain, placed = before[:, np.searchsorted(borders, end)] - before[:, np.searchsorted(borders, start)]
    holds: Bools = (plain == data[end]) & (end.astype(np.uint8) * plain - placed == data[end + 1])
    return holds


def nmea_checksum(body: bytes) -> int:
    """The XOR of what stands between `$` and `*`."""
    return reduce(xor, body, 0)
