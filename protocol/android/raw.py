"""Reads many `Raw` rows at once into a table. A row is one signal of one satellite, with the phone's clock."""

import re
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from protocol.errors import InputError

RawRows = NDArray[np.void]
"""A table of type `DTYPE`. An empty field, or a column that the log lacks, reads as 0."""

# The names are the log's. Counts of nanoseconds need more digits than a float has.
_REQUIRED = {
    "TimeNanos": "i8",
    "FullBiasNanos": "i8",
    "ConstellationType": "i8",
    "Svid": "i8",
    "State": "i8",
    "ReceivedSvTimeNanos": "i8",
}
_OPTIONAL = {
    "LeapSecond": "f8",
    "BiasNanos": "f8",
    "BiasUncertaintyNanos": "f8",
    "HardwareClockDiscontinuityCount": "i8",
    "TimeOffsetNanos": "f8",
    "ReceivedSvTimeUncertaintyNanos": "f8",
    "Cn0DbHz": "f8",
    "PseudorangeRateMetersPerSecond": "f8",
    "PseudorangeRateUncertaintyMetersPerSecond": "f8",
    "AccumulatedDeltaRangeState": "i8",
    "AccumulatedDeltaRangeMeters": "f8",
    "AccumulatedDeltaRangeUncertaintyMeters": "f8",
    "CarrierFrequencyHz": "f8",
    "CodeType": "S2",
}
DTYPE = np.dtype(list((_REQUIRED | _OPTIONAL).items()))

# NumPy's parser stops at the first bad row. Searching by eighths finds a few quickly, and many in linear time.
_SEARCH_PARTS = 8
# Tables often give FullBiasNanos as a float. What that rounds off is common to all ranges, and so joins the clock bias.
_ROUNDED_BIAS = re.compile(rb",-\d\.\d{10,18}[Ee]\+?0?18(?=,)")


class RawLayout:
    """The positions of the `Raw` rows' columns, as one header gives them."""

    def __init__(self, names: list[str]) -> None:
        if missing := [name for name in _REQUIRED if name not in names]:
            raise InputError(
                f"its Android `# Raw` header lacks the column {missing[0]}. Pass the log as GnssLogger wrote it"
            )
        self._commas = len(names)
        self._places = {name: 1 + names.index(name) for name in _REQUIRED | _OPTIONAL if name in names}
        self._dtype = np.dtype([(name, DTYPE[name]) for name in self._places])

    def _has_all_fields(self, line: bytes) -> bool:
        """Whether a row has as many fields as the header, not counting empty ones after them."""
        return line.rstrip(b", \t").count(b",") <= self._commas <= line.count(b",")

    def time_ns(self, fragment: bytes) -> int | None:
        """The TimeNanos of a row that has been cut, if the cut came after it."""
        fields, place = fragment.split(b",")[:-1], self._places["TimeNanos"]
        return int(fields[place]) if place < len(fields) and fields[place].isdigit() else None

    def read(self, lines: list[bytes]) -> tuple[RawRows, list[int]]:
        """The rows that can be read, and the places of those that cannot."""
        is_whole = [line.count(b",") == self._commas or self._has_all_fields(line) for line in lines]
        places = [place for place in range(len(lines)) if is_whole[place]]
        parsed, failed = self._search([lines[place] for place in places], places)
        found = np.concatenate([np.empty(0, self._dtype), *parsed])
        rows = np.zeros(len(found), DTYPE)
        rows[list(self._places)] = found
        return rows, failed + [place for place in range(len(lines)) if not is_whole[place]]

    def _search(self, lines: list[bytes], places: list[int]) -> tuple[list[RawRows], list[int]]:
        try:
            return [self._parse(lines)] if lines else [], []
        except ValueError:
            if len(lines) == 1:
                return [], places
        step = -(-len(lines) // _SEARCH_PARTS)
        parts = [self._search(lines[at : at + step], places[at : at + step]) for at in range(0, len(lines), step)]
        return [rows for parsed, _ in parts for rows in parsed], [place for _, failed in parts for place in failed]

    def _parse(self, lines: list[bytes]) -> RawRows:
        text = (b",\n".join(lines) + b",").translate(None, b" \t")
        # Twice, since a run of empty fields shares its commas.
        text = text.replace(b",,", b",0,").replace(b",,", b",0,")
        text = _ROUNDED_BIAS.sub(lambda match: b",%d" % int(Decimal(match[0][1:].decode())), text)
        return np.loadtxt(
            text.decode("latin-1").split("\n"),
            self._dtype,
            comments=None,
            delimiter=",",
            usecols=list(self._places.values()),
            ndmin=1,
        )
