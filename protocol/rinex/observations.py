"""The epochs of a RINEX observation file."""

import re
from collections.abc import Sequence

import numpy as np

from protocol.errors import InputError
from protocol.records.systems import BEIDOU
from protocol.rinex import columns
from protocol.rinex.header import Header, calendar_ns
from protocol.rinex.station import station_of
from protocol.stream.timeline import Timeline
from protocol.time.scales import NS

_MAX_EPOCH_LINES = 10_000
_LINE_WIDTH, _FIELDS_A_LINE, _NAMES_A_LINE = 80, 5, 12
_VERSION_2_EPOCH = re.compile(rb"(?:(?: [ \d]\d){5} [ \d]{2}\.\d{7}| {26})  [0-6][ \d]{2}\d")
_LAST_DATA_FLAG, _LAST_HEADER_FLAG = 1, 5


class ObservationReader:
    """The reader of an observation file's lines after the header. An epoch is complete when the next begins."""

    def __init__(self, header: Header, timeline: Timeline) -> None:
        if not any(header.types.values()):
            raise InputError("its RINEX header lists no observation types")
        self._header, self._timeline = header, timeline
        self._note_station()
        if header.is_mislabelled:
            timeline.tally.warn(
                "TIME OF FIRST OBS names GLONASS, as GnssLogger does over GPS times; the epochs are read as GPS time."
            )
        self._open: list[bytes] = []
        self._open_number = 0
        self._lines: list[bytes] = []
        self._line_numbers: list[int] = []
        self._epochs: list[int] = []

    def add(self, lines: list[bytes], first_number: int) -> None:
        """Take lines, the first of which has the given number in the file."""
        if self._header.version >= 3:
            starts = [place for place, line in enumerate(lines) if line[:1] == b">"]
        else:
            starts = [place for place, line in enumerate(lines) if _VERSION_2_EPOCH.match(line)]
        if not self._open:
            self._open_number = first_number
        for previous, start in zip([0, *starts], starts, strict=False):
            self._open += lines[previous:start]
            self._close()
            self._open_number = first_number + start
        self._open += lines[starts[-1] if starts else 0 :]
        del self._open[_MAX_EPOCH_LINES:]
        self._flush()

    def finish(self, last_line: bytes, line_number: int) -> None:
        """Take the end of the file. `last_line` is what follows the last line end."""
        into_field = (len(last_line.rstrip()) - columns.NAME_WIDTH * (self._header.version >= 3)) % columns.FIELD_WIDTH
        if last_line.strip() and (into_field == 0 or into_field >= columns.VALUE_WIDTH):
            self.add([last_line], line_number)
        elif last_line.strip():
            self._timeline.tally.warn(f"The file is cut short in line {line_number}.")
        self._restore_blank_lines()
        self._close(cut_in=line_number)
        self._flush()

    def _restore_blank_lines(self) -> None:
        """Version 2's last record may end in empty lines, as others of its epoch do, and editors trim those off."""
        if self._header.version < 3 and not all(line.strip() for line in self._open):
            self._open += [b""] * (self._lines_a_record() - 1)

    def _note_station(self) -> None:
        self._station = station_of(self._header)
        offset_m = self._header.antenna_offset_m or (0.0, 0.0, 0.0)
        self._timeline.stations.equip(0, antenna_offset_m=offset_m, **self._header.equipment)

    def _lines_a_record(self) -> int:
        return -(-len(self._header.types[""]) // _FIELDS_A_LINE)

    def _report(self, line_number: int, consequence: str) -> None:
        self._timeline.tally.warn(f"Line {line_number} is unreadable; {consequence} left out.")
        self._timeline.tally.passed_over["unreadable RINEX lines"] += 1

    def _close(self, cut_in: int | None = None) -> None:
        lines, self._open = self._open, []
        first = next((place for place, line in enumerate(lines) if line.strip()), None)
        if first is None:
            return
        head, body, head_number = lines[first], lines[first + 1 :], self._open_number + first
        is_modern = self._header.version >= 3
        try:
            flag, count = (int(head[31:32]), int(head[32:35])) if is_modern else (int(head[28:29]), int(head[29:32]))
            if flag > _LAST_DATA_FLAG:
                self._add_event(flag, body)
                return
            stated_ns = calendar_ns(head[1:29] if is_modern else head[:26])
        except ValueError:
            self._report(head_number, "its epoch is")
            return
        if self._header.leap_line:
            self._header.leap_line.announce(self._timeline, stated_ns / NS)
            self._header.leap_line = None
        time_ns = self._gps_time_ns(stated_ns)
        numbers: Sequence[int] = range(head_number + 1, head_number + 1 + len(body))
        records, numbers = (
            self._modern_records(body, numbers, count) if is_modern else self._old_records(head, body, numbers, count)
        )
        if len(records) < count and cut_in is not None:
            self._timeline.tally.warn(f"The file is cut short in line {cut_in}.")
            return
        if len(records) < count and not is_modern:
            self._report(head_number, "its epoch is")
            return
        epoch = self._timeline.add_epoch(time_ns)
        if epoch is not None:
            self._timeline.attribute(epoch, self._station)
            self._timeline.calendar.tell(time_ns / NS)
            self._timeline.tally.messages["RINEX epoch"] += 1
            self._lines += records
            self._line_numbers += numbers
            self._epochs += [epoch] * len(records)

    def _modern_records(
        self, body: list[bytes], numbers: Sequence[int], count: int
    ) -> tuple[list[bytes], Sequence[int]]:
        if len(body) == count and all(body):
            return body, numbers
        kept = [place for place, line in enumerate(body) if line.strip()]
        if len(kept) > count:
            # Either stray text, or the next epoch behind a damaged first line: a satellite cannot appear twice.
            names = [body[place][: columns.NAME_WIDTH] for place in kept]
            if len(set(names)) < len(names) or len(kept) > count + 3:
                self._report(numbers[kept[count]], "the lines up to the next epoch are")
                kept = kept[:count]
        return [body[place] for place in kept], [numbers[place] for place in kept]

    def _old_records(
        self, head: bytes, body: list[bytes], numbers: Sequence[int], count: int
    ) -> tuple[list[bytes], Sequence[int]]:
        """Version 2's satellite list and continued lines, joined into lines of version 3's form."""
        list_lines = max(count - 1, 0) // _NAMES_A_LINE
        lines_each = self._lines_a_record()
        wanted = list_lines + count * lines_each
        places = list(range(len(body)))
        if len(body) > wanted:
            # A blank line is either a record's empty continuation or an editor's addition.
            filled = [place for place in places if body[place].strip()]
            if len(filled) == wanted:
                places = filled
            elif len(body) >= 2 * wanted and not any(place % 2 == 0 for place in filled):
                places = places[1::2]
            elif filled and filled[-1] >= wanted:
                if len(filled) < wanted + 2:
                    return [], []
                self._report(numbers[wanted], "the lines up to the next epoch are")
        if len(places) < wanted:
            return [], []
        names = b"".join(line[32:68].ljust(36) for line in [head, *(body[place] for place in places[:list_lines])])
        text = b"".join([body[place][:_LINE_WIDTH].ljust(_LINE_WIDTH) for place in places[list_lines:wanted]])
        size = lines_each * _LINE_WIDTH
        records = [
            (names[3 * index : 3 * index + 1].strip() or b"G")
            + names[3 * index + 1 : 3 * index + 3]
            + text[index * size : (index + 1) * size]
            for index in range(count)
        ]
        return records, [numbers[place] for place in places[list_lines:wanted:lines_each]]

    def _add_event(self, flag: int, body: list[bytes]) -> None:
        self._timeline.tally.messages["RINEX event"] += 1
        if flag <= _LAST_HEADER_FLAG:
            # The lines so far follow the old list of types.
            self._flush()
            for line in body:
                self._header.add(line)
            self._note_station()
            if not all(self._header.types.values()):
                raise InputError("an event in it leaves no observation types")

    def _gps_time_ns(self, time_ns: int) -> int:
        if self._header.time_system == "GLO":
            return int(self._timeline.calendar.leaps.gps_from_utc(time_ns // NS)) * NS + time_ns % NS
        return time_ns + BEIDOU.behind_gps_s * NS * (self._header.time_system == "BDT")

    def _flush(self) -> None:
        if not self._lines:
            return
        channels = self._timeline.glonass_channels | self._header.channels
        unreadable = columns.read(self._header, self._lines, np.array(self._epochs), channels, self._timeline.batch)
        for place in unreadable:
            self._report(self._line_numbers[place], "it is")
        self._lines, self._line_numbers, self._epochs = [], [], []
