"""Tells from its start what kind of stream this is."""

import re

from protocol.errors import InputError
from protocol.stream import foreign
from protocol.stream.text import Transcoder

MAX_BARREN_BYTES = 64 << 20
"""A stream that runs this long without a frame or a RINEX record is refused."""
RINEX_LABEL = b"RINEX VERSION / TYPE"

# RINEX's first line, after whatever text stands above it. Any other control character shows a binary stream.
_RINEX_WITHIN_BYTES = 4096
_NOT_RINEX = re.compile(rb"[\0-\x08\x0e-\x1f]|\$[A-Z]{2}[A-Z0-9]+,|COMPACT RINEX")


class FormatSniffer:
    """Holds back the start of a stream until it shows whether it is RINEX, and undoes text encodings."""

    def __init__(self) -> None:
        self.is_rinex: bool | None = None
        self.sample = b""
        self._transcoder = Transcoder()

    def feed(self, data: bytes, final: bool = False) -> bytes:
        """The bytes that can be passed on."""
        data = self._transcoder.feed(data, final)
        if self.is_rinex is not None:
            self.sample += data[: max(foreign.SAMPLE_BYTES - len(self.sample), 0)]
            return data
        data = self.sample + data
        self.sample = data[: foreign.SAMPLE_BYTES]
        if data.startswith(foreign.ZIP_MAGIC):
            raise self.refusal()
        label_at = data.find(RINEX_LABEL, 0, _RINEX_WITHIN_BYTES)
        if _NOT_RINEX.search(data, 0, label_at if label_at >= 0 else _RINEX_WITHIN_BYTES):
            self.is_rinex = False
        elif label_at >= 0 or final or len(data) >= _RINEX_WITHIN_BYTES:
            self.is_rinex = label_at >= 0
        return b"" if self.is_rinex is None else data

    def refusal(self) -> InputError:
        """The error for a stream in which nothing was found."""
        if not self.sample:
            return InputError("it is empty")
        unknown = "not a recognised format. Sagnac reads UBX, RTCM 3, RINEX and NMEA"
        return InputError(f"it is {foreign.identify(self.sample) or unknown}")


def check_barren(barren_bytes: int, sniffer: FormatSniffer, is_recognised: bool) -> None:
    """Refuse a stream that has run too long without a message."""
    if barren_bytes > MAX_BARREN_BYTES:
        if not is_recognised:
            raise sniffer.refusal()
        raise InputError(f"it runs for more than {MAX_BARREN_BYTES >> 20} MB without a message")
