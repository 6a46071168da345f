"""How RINEX 3.04 spells header lines and the fields of observations."""

from datetime import datetime

import numpy as np

from protocol.arrays import Bools, Bytes, Floats
from protocol.rinex.columns import VALUE_WIDTH
from protocol.rinex.header import LAST_LABEL

TEXT_WIDTH = 60
BLANK = ord(" ")

_DECIMALS = 3
_LEAST, _MOST = -999_999_999.999, 9_999_999_999.999
_GROUP = 10_000
_DIGITS_OF_GROUP = (np.arange(_GROUP)[:, None] // [1000, 100, 10, 1] % 10 + ord("0")).astype(np.uint8)
_POWERS_OF_TEN = 10 ** np.arange(1, VALUE_WIDTH)


def header_line(text: str, label: str) -> str:
    """A line of a header. RINEX is ASCII, so any other character of a name from a log becomes `?`."""
    printable = "".join(letter if " " <= letter <= "~" else "?" for letter in text[:TEXT_WIDTH])
    return f"{printable:{TEXT_WIDTH}}{label}\n"


def header(kind: str, system: str, program: str, now: datetime, lines: list[str]) -> bytes:
    """A whole header, from the lines that differ between the kinds of file. `now` is in UTC."""
    first = header_line(f"{3.04:9.2f}{'':11}{kind:20}{system}", "RINEX VERSION / TYPE")
    second = header_line(f"{program:40.20}{now:%Y%m%d %H%M%S} UTC", "PGM / RUN BY / DATE")
    return "".join([first, second, *lines, header_line("", LAST_LABEL.decode())]).encode()


def fits_field(values: Floats) -> Bools:
    """Which values F14.3 can hold."""
    fits: Bools = (values >= _LEAST) & (values <= _MOST)
    return fits


def fields(values: Floats) -> Bytes:
    """Values that fit, in F14.3: a row of characters for each."""
    thousandths = np.rint(np.abs(values) * 10**_DECIMALS).astype(np.int64)
    groups, rest = np.empty((len(values), 4), np.int64), thousandths
    for place in (3, 2, 1):
        rest, groups[:, place] = np.divmod(rest, _GROUP)
    groups[:, 0] = rest
    digits = _DIGITS_OF_GROUP.take(groups, axis=0).reshape(len(values), 16)
    text, point = np.empty((len(values), VALUE_WIDTH), np.uint8), VALUE_WIDTH - _DECIMALS - 1
    text[:, :point], text[:, point] = digits[:, -_DECIMALS - point : -_DECIMALS], ord(".")
    text[:, point + 1 :] = digits[:, -_DECIMALS:]
    blanks = point - np.maximum(np.searchsorted(_POWERS_OF_TEN, thousandths, side="right") + 1 - _DECIMALS, 1)
    np.copyto(text[:, :point], BLANK, where=np.arange(point) < blanks[:, None])
    negative = np.flatnonzero((values < 0) & (thousandths > 0))
    text[negative, blanks[negative] - 1] = ord("-")
    return text
