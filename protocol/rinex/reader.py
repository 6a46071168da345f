"""Reads a RINEX file, or several joined end to end, from pieces of any size."""

from protocol.errors import InputError
from protocol.rinex.header import LAST_LABEL, Header
from protocol.rinex.navigation import NavigationReader
from protocol.rinex.observations import ObservationReader
from protocol.stream.sniffing import RINEX_LABEL
from protocol.stream.text import LineSplitter
from protocol.stream.timeline import Timeline

MAX_LINE_BYTES = 4096


class RinexReader:
    """The reader of RINEX files. It reads the header, then hands the lines to the reader for the file's kind."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._splitter = LineSplitter(MAX_LINE_BYTES)
        self._line_number = 1
        self.header: Header | None = None
        self._body: NavigationReader | ObservationReader | None = None

    def feed(self, data: bytes) -> None:
        """Take the next piece of the file."""
        lines = self._splitter.feed(data)
        # Looking at each line costs more than this search of the piece.
        may_hold_header = RINEX_LABEL in data or bool(lines and RINEX_LABEL in lines[0])
        starts = [place for place, line in enumerate(lines) if RINEX_LABEL in line] if may_hold_header else []
        for start, end in zip([0, *starts], [*starts, len(lines)], strict=True):
            if end > start:
                self._add(lines[start:end])

    def finish(self) -> None:
        """Take the end of the file."""
        last_line = self._splitter.finish()
        if self._body is not None:
            self._body.finish(last_line, self._line_number)
        elif LAST_LABEL not in last_line:
            if not self._timeline.tally.messages:
                raise InputError("it is cut short in its RINEX header")
            self._timeline.tally.warn(f"The file is cut short in line {self._line_number}.")

    def _add(self, lines: list[bytes]) -> None:
        first_number = self._line_number
        self._line_number += len(lines)
        if RINEX_LABEL in lines[0] and not lines[0].rstrip().endswith(b"COMMENT"):
            if self._body is not None:
                self._body.finish(b"", first_number)
            self.header, self._body = Header.from_first_line(lines[0]), None
        taken = 0
        while self.header is not None and self._body is None and taken < len(lines):
            line = lines[taken]
            try:
                self.header.add(line)
            except ValueError:
                self._timeline.tally.warn(f"Line {first_number + taken} of the header is unreadable; it is left out.")
            if line.rstrip().endswith(LAST_LABEL):
                self._body = (ObservationReader if self.header.kind == "O" else NavigationReader)(
                    self.header, self._timeline
                )
            taken += 1
        if self._body is not None:
            self._body.add(lines[taken:], first_number + taken)
