"""The bytes and the text of a route or a scenario, within a limit."""

import re
from pathlib import Path

from protocol.errors import InputError
from protocol.stream.text import decode_text
from receiver.addresses import explain
from receiver.inputs.sources import FileSource, Source, Spooled

MAX_TEXT_BYTES = 128 << 20
# A point takes a few bytes in a terse format, and most of a kilobyte once it is read.
MAX_VALUES = 2_000_000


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


def all_of(source: Source) -> bytes:
    """All bytes, unpacked. Damaged compression is refused."""
    data = start_of(source, MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"it is larger than {MAX_TEXT_BYTES >> 20} MB")
    if source.warnings:
        raise InputError(source.warnings[0].rstrip(".").replace("The ", "the ", 1))
    return data


def text_of(data: bytes) -> str:
    """Text, in whatever encoding and with whatever line ends it was saved."""
    text = re.sub(r"\r+\n?", "\n", decode_text(data)).lstrip("\ufeff").rstrip("\x1a\0")
    if not text.strip():
        raise InputError("it is empty")
    return text


def read_text(path: Path) -> str:
    """The text of a file."""
    return text_of(all_of(open_file(path)))


def check_count(values: int) -> None:
    """Refuse a route of so many coordinates, times and other values, before they are read."""
    if values > MAX_VALUES:
        raise InputError(f"it has more than {MAX_VALUES} values. Pass a part of it")
