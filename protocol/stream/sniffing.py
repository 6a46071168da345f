"""Tells from its start what kind of stream this is."""

import re
from dataclasses import KW_ONLY

from protocol.errors import InputError
from protocol.lean import lean_record
from protocol.stream import foreign
from protocol.stream.text import Transcoder

MAX_BARREN_BYTES = 64 << 20
"""A stream that runs this long without a frame or a record of text is refused."""
RINEX_LABEL = b"RINEX VERSION / TYPE"


@lean_record
class TextFormat:
    """A format made of lines. It has its stream to itself, where formats made of frames may share one."""

    _: KW_ONLY

    name: str
    signature: re.Pattern[bytes]
    """What shows it, near the start."""


RINEX = TextFormat(name="RINEX", signature=re.compile(RINEX_LABEL))
ANDROID = TextFormat(
    name="Android",
    signature=re.compile(
        rb"(?<![^\r\n])[ \t]*(?:# ?(?:Header Description:|Raw, ?[A-Za-z]|Fix,Provider,)|Raw,\d+,\d+,"
        rb'|"?MessageType"?,[\w", ]{0,2000}?\b(?:TimeNanos|Provider)\b[", ])'
    ),
)
SP3 = TextFormat(name="SP3", signature=re.compile(rb"(?<![^\r\n])[ \t]*#[a-d][PV]\d{4}[ \xc2]"))
TEXT_FORMATS = (RINEX, ANDROID, SP3)

# A signature may follow other text, but not a sentence, nor a control character, which shows a binary stream.
_SIGNATURE_WITHIN_BYTES = 4096
_NOT_TEXT_FORMAT = re.compile(rb"[\0-\x08\x0e-\x1f]|[$!][A-Z]{2}[A-Z0-9]+,|COMPACT RINEX")


class FormatSniffer:
    """A detector of a stream's format. It holds back the start until that shows, and undoes text encodings."""

    def __init__(self) -> None:
        self.text_format: TextFormat | None = None
        """None for frames, and until the stream has shown what it is."""
        self._is_decided = False
        self.sample = b""
        self._transcoder = Transcoder()

    @property
    def is_rinex(self) -> bool:
        """Whether the stream has shown itself to be RINEX."""
        return self.text_format is RINEX

    def feed(self, data: bytes, final: bool = False) -> bytes:
        """The bytes that can be passed on."""
        data = self._transcoder.feed(data, final)
        if self._is_decided:
            self.sample += data[: max(foreign.SAMPLE_BYTES - len(self.sample), 0)]
            return data
        data = self.sample + data
        self.sample = data[: foreign.SAMPLE_BYTES]
        if data.startswith(foreign.ZIP_MAGIC):
            raise self.refusal()
        self._decide(data[:_SIGNATURE_WITHIN_BYTES], is_all=final or len(data) >= _SIGNATURE_WITHIN_BYTES)
        return data if self._is_decided else b""

    def _decide(self, start: bytes, is_all: bool) -> None:
        """The sign that comes first decides, so it does not matter how much of the start has arrived."""
        signs = [(_NOT_TEXT_FORMAT, None), *((each.signature, each) for each in TEXT_FORMATS)]
        found = {match.end(): meaning for pattern, meaning in signs if (match := pattern.search(start))}
        self._is_decided = bool(found) or is_all
        self.text_format = found[min(found)] if found else None

    def refusal(self) -> InputError:
        """The error for a stream in which nothing was found."""
        if not self.sample:
            return InputError("it is empty")
        unknown = f"not a recognised format. Sagnac reads UBX, RTCM 3, RINEX, NMEA and Android logs. {foreign.AS_IT_IS}"
        return InputError(f"it is {foreign.identify(self.sample) or unknown}")


def check_barren(barren_bytes: int, sniffer: FormatSniffer, is_recognised: bool) -> None:
    """Refuse a stream that has run too long without a message."""
    if barren_bytes > MAX_BARREN_BYTES:
        if not is_recognised:
            raise sniffer.refusal()
        raise InputError(f"it runs for more than {MAX_BARREN_BYTES >> 20} MB without a message")
