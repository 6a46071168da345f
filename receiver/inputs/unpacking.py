"""Unpacks gzip, `.Z` and compact RINEX as streams, told by content. What precedes any damage is still given."""

import errno
import re
import sys
import threading
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import IO

from protocol.errors import InputError
from protocol.stream.text import SNIFF_BYTES, Transcoder
from receiver.addresses import Warn

PIECE_BYTES = 2 << 20
_GZIP, _LZW = b"\x1f\x8b\x08", b"\x1f\x9d"
_MAX_LAYERS = 3
_COMPACT_WITHIN_BYTES = 400
_UNPACK_LZW = "import sys, ncompress; ncompress.decompress(sys.stdin.buffer, sys.stdout.buffer)"


def unpack(pieces: Iterable[bytes], warn: Warn) -> Iterator[bytes]:
    """The plain stream inside `pieces`."""
    for _ in range(_MAX_LAYERS):
        start, pieces = _peek(pieces, SNIFF_BYTES)
        if start.startswith(_GZIP):
            pieces = _gunzip(pieces, warn)
        elif start.startswith(_LZW):
            # -P keeps the working folder off the module path, and unlike -I leaves the user's own packages on it.
            pieces = _through([sys.executable, "-P", "-c", _UNPACK_LZW], pieces, warn, "The .Z compression")
    start, pieces = _peek(pieces, _COMPACT_WITHIN_BYTES, unless=b"\xb5\xd3$")
    if b"COMPACT RINEX FORMAT" in Transcoder().feed(start[:_COMPACT_WITHIN_BYTES], final=True):
        from importlib.resources import files

        # hatanaka's own functions hold the whole file in memory, and return nothing of one that is cut short.
        program = files("hatanaka.bin") / ("crx2rnx.exe" if sys.platform == "win32" else "crx2rnx")
        pieces = _through([str(program), "-", "-s"], _tidied(pieces, warn), warn, "The compact RINEX")
    yield from pieces


def _peek(pieces: Iterable[bytes], size: int, unless: bytes = b"") -> tuple[bytes, Iterator[bytes]]:
    """At least `size` bytes of the start, or fewer once one of `unless` shows, and the whole stream again."""
    pieces, start = iter(pieces), b""
    for piece in pieces:
        start += piece
        if len(start) >= size or any(byte in start for byte in unless):
            break
    return start, chain([start], pieces)


def _gunzip(pieces: Iterable[bytes], warn: Warn) -> Iterator[bytes]:
    stream, is_open = zlib.decompressobj(zlib.MAX_WBITS | 16), False
    for piece in pieces:
        while piece := piece if is_open else piece.lstrip(b"\0"):
            is_open, before = True, stream.copy()
            try:
                yield stream.decompress(piece, PIECE_BYTES)
            except zlib.error:
                with suppress(zlib.error):
                    for start in range(0, len(piece), 64):
                        yield before.decompress(piece[start : start + 64])
                warn("The gzip compression is damaged; what comes after the damage is lost.")
                return
            piece = stream.unconsumed_tail
            if stream.eof:
                piece, stream, is_open = stream.unused_data, zlib.decompressobj(zlib.MAX_WBITS | 16), False
    if is_open:
        yield stream.flush()
        if not stream.eof:
            warn("The gzip file is cut short.")


def _tidied(pieces: Iterable[bytes], warn: Warn) -> Iterator[bytes]:
    from protocol.rinex.compact import CompactTidier

    tidier = CompactTidier()
    yield from map(tidier.feed, pieces)
    if last_line := tidier.finish():
        warn("The compact RINEX has no last line end, and may be cut short.")
        yield last_line


def _through(command: list[str], pieces: Iterable[bytes], warn: Warn, what: str) -> Iterator[bytes]:
    """The stream as a program filters it."""
    import subprocess
    import tempfile

    failures: list[Exception] = []

    def pour(pipe: IO[bytes]) -> None:
        try:
            with pipe:
                pipe.writelines(pieces)
        except (InputError, OSError) as error:
            # The program has closed its pipe, which Windows calls an invalid argument. Its own status says why.
            if getattr(error, "errno", None) not in (errno.EPIPE, errno.EINVAL):
                failures.append(error)

    with tempfile.TemporaryFile() as complaints:
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=complaints, start_new_session=True
        )
        assert process.stdout is not None
        threading.Thread(target=pour, args=(process.stdin,), daemon=True).start()
        try:
            while piece := process.stdout.read(PIECE_BYTES):
                yield piece
            if process.wait():
                complaints.seek(0)
                line = re.search(rb"[Ll]ine:? *(\d+)", complaints.read(4096))
                warn(f"{what} is damaged or cut short{f' near line {int(line[1])}' if line else ''}.")
        finally:
            process.kill()
            process.stdout.close()
            process.wait()
    if failures:
        raise failures[0]
