"""The bytes and the text of a route or a scenario, within a limit."""

import re
from itertools import islice
from pathlib import Path

from protocol.errors import InputError
from protocol.stream.text import decode_text
from receiver.addresses import explain
from receiver.inputs.sources import FileSource, Source, Spooled

MAX_TEXT_BYTES = 128 << 20
# A point takes a few bytes in a terse format, and most of a kilobyte once it is read. This is over a day at 10 Hz.
MAX_POINTS = 1_000_000


def open_file(path: Path) -> Source:
    """A source that can be read more than once, even if the path is a pipe's."""
    try:
        path.stat()
    except (OSError, ValueError) as error:
        raise InputError(explain(error)) from None
    source = FileSource(str(path))
    return source if source.can_rewind else Spooled(source)


def start_of(source: Source, size: int) -> bytes:
    """The first bytes, unpacked."""
    data = bytearray()
    for piece in source.pieces():
        data += piece
        if len(data) >= size:
            break
    return bytes(data[:size])


def all_of(source: Source, most_bytes: int = MAX_TEXT_BYTES) -> bytes:
    """All bytes, unpacked. Damaged compression is refused."""
    data = start_of(source, most_bytes + 1)
    if len(data) > most_bytes:
        raise InputError(f"it is larger than {most_bytes >> 20} MB")
    if source.warnings:
        raise InputError(source.warnings[0].rstrip(".").replace("The ", "the ", 1))
    return data


def text_of(data: bytes) -> str:
    """Text, in whatever encoding and with whatever line ends it was saved."""
    text = re.sub(r"\r+\n?", "\n", decode_text(data)).lstrip("\ufeff").rstrip("\x1a\0")
    if not text.strip():
        raise InputError("it is empty")
    return text


def read_text(path: Path, most_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a file."""
    return text_of(all_of(open_file(path), most_bytes))


def check_count(points: int) -> None:
    """Refuse a route of so many points, before they are read."""
    if points > MAX_POINTS:
        raise InputError(f"it has more than {MAX_POINTS} points. Pass a part of it")


def check_matches(pattern: str, text: str) -> None:
    """The same, where each point shows as a match of the pattern."""
    check_count(sum(1 for _ in islice(re.finditer(pattern, text), MAX_POINTS + 1)))
