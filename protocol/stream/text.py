"""Undoes what editors do to text: byte-order marks, UTF-16 and other line ends."""

import codecs
import re

SNIFF_BYTES = 8
_MOST_RETURNS = 3
_LINE_END = re.compile(rb"\r{1,%d}\n|\r" % _MOST_RETURNS)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def wide_encoding(start: bytes) -> str | None:
    """The encoding, if the first bytes show UTF-16 or UTF-32 text, with or without its mark."""
    start = start[:SNIFF_BYTES]
    marked = [encoding for mark, encoding in _MARKS if start.startswith(mark) and encoding != "utf-8-sig"]
    # Binary data can begin like a mark, so the text after it has to be plain too.
    for encoding in [*marked, "utf-16-le", "utf-16-be"]:
        text = start.decode(encoding, "replace")
        if len(start) == SNIFF_BYTES and all(" " <= char <= "\xff" or char in "\t\r\n" for char in text):
            return encoding
    return None


class Transcoder:
    """A converter of wide text to UTF-8. Other streams pass unchanged, but a byte-order mark is dropped."""

    def __init__(self) -> None:
        self._start: bytes | None = b""
        self._decoder: codecs.IncrementalDecoder | None = None

    def feed(self, data: bytes, final: bool = False) -> bytes:
        """The next piece of the stream."""
        if self._start is not None:
            data = self._start = self._start + data
            if len(data) < SNIFF_BYTES and not final:
                return b""
            self._start = None
            if encoding := wide_encoding(data):
                self._decoder = codecs.getincrementaldecoder(encoding)("replace")
            data = data.removeprefix(codecs.BOM_UTF8)
        return self._decoder.decode(data, final).encode() if self._decoder else data


class LineSplitter:
    """A splitter of a stream into lines, whichever way they end. A line longer than `limit` is cut to it."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._rest = b""
        self._returns = 0
        """How many carriage returns the last piece ended in. The first has ended a line already."""

    def feed(self, data: bytes) -> list[bytes]:
        """The lines that `data` completes."""
        if self._returns or b"\r" in data:
            is_begun, data = self._returns > 0, b"\r" * self._returns + data
            # Several returns are blank lines, or one line end that was converted twice: the next byte will tell.
            whole = data.rstrip(b"\r")
            self._returns = min(len(data) - len(whole), _MOST_RETURNS)
            data = data[: len(data) - max(self._returns - 1, 0)]
            data = _LINE_END.sub(b"\n", data) if b"\r\r" in data else data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            data = data[is_begun:]
        lines = (self._rest + data).split(b"\n")
        self._rest = lines.pop()[: self._limit]
        return lines if max(map(len, lines), default=0) <= self._limit else [line[: self._limit] for line in lines]

    def finish(self) -> bytes:
        """The last line, if it has no end."""
        rest, self._rest = self._rest, b""
        return rest


def decode_text(data: bytes) -> str:
    """A whole file as text. What is not valid Unicode is read as Latin-1, which keeps digits and names intact."""
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    try:
        return data.decode(marked or wide_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def field_value(text: str) -> int | float | str | None:
    """A field of text as the number that it spells, if it does; None if it is empty."""
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return text or None
