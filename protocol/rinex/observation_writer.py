"""Writes a RINEX 3.04 observation file.

Its header lists every signal, and so can be written only at the stream's end. The writer therefore makes two passes:
`take` turns batches into blocks, which the caller keeps where it likes, and `text` then spells each block.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from protocol.arrays import Bools, Floats, Ints, is_first
from protocol.records.batch import Batch
from protocol.records.measurements import Channels
from protocol.records.navigation import GlonassEphemeris, Navigation
from protocol.records.stations import Equipment, Station
from protocol.records.systems import LETTERS, SATELLITE_IDS, SATELLITE_NAMES, SLOTS, signal_code
from protocol.rinex import spelling
from protocol.rinex.columns import FIELD_WIDTH, NAME_WIDTH, VALUE_WIDTH
from protocol.rinex.observables import KINDS, NO_CHANNEL, PHASE, SIGNALS, ObservableMaker, Observables
from protocol.rinex.observation_header import Site, calendar_fields, channel_lines, time_line, type_lines
from protocol.rinex.spelling import BLANK, header_line
from protocol.time.scales import NS, WEEK_S

UNDATED = "epochs without a date"

_NAMES = np.array(SATELLITE_NAMES, f"S{NAME_WIDTH}").view(np.uint8).reshape(-1, NAME_WIDTH)
_EPOCH_LINE, _EPOCH_WIDTH = b"> %4d %02d %02d %02d %02d%11.7f  0%3d", 35
_NEW_SITE, _HEADER_FOLLOWS = 3, 4
_MAX_STEPS = 1000
_MS = NS // 1000


class Block(NamedTuple):
    """Some epochs of one site."""

    time_ns: Ints
    rows: Observables
    channels: Channels
    """Those that are known by then."""
    new_site: Site | None


class ObservationWriter:
    """The writer of one file. `left_out` counts what the file lacks, by a plural noun phrase."""

    def __init__(self, equipment_of: Callable[[Station], Equipment], left_out: Counter[str]) -> None:
        self._equipment_of, self._left_out, self._maker = equipment_of, left_out, ObservableMaker(left_out)
        self.epochs = self.steps_back = 0
        self.first_ns = self.last_ns = 0
        self.first_site = self._site = Site()
        self._station = Station()
        self._steps_ms: Counter[int] = Counter()
        self._is_seen = np.zeros((len(LETTERS), SIGNALS, len(KINDS)), bool)
        self._stated: Channels = {}
        self._broadcast: Channels = {}
        self._channels_in_file: Channels = {}

    def learn(self, record: Navigation) -> None:
        """Take the channel from a GLONASS ephemeris, for where the measurements do not state it."""
        if isinstance(record, GlonassEphemeris):
            self._broadcast[SATELLITE_IDS[record.satellite]] = record.channel

    def take(self, batch: Batch) -> Iterator[Block]:
        """The first pass over a batch."""
        for _, record in batch.navigation:
            self.learn(record)
        self._stated |= batch.channels
        channels = self._broadcast | self._stated
        self._channels_in_file = channels | self._channels_in_file
        if not batch.time_ns:
            return
        with np.errstate(all="ignore"):
            rows, time_ns = self._maker.make(batch), np.array(batch.time_ns, np.int64)
        has_values, is_dated = ~np.isnan(rows.values).all(axis=0), time_ns >= WEEK_S * NS
        is_filled = np.bincount(rows.epoch[has_values], minlength=len(time_ns)) > 0
        self._left_out[UNDATED] += int((~is_dated).sum())
        self._left_out["epochs without a measurement"] += int((is_dated & ~is_filled).sum())
        stations = {0: self._station} | dict(batch.stations)
        for start, end in itertools.pairwise([*stations, len(time_ns)]):
            self._station, is_kept = stations[start], np.zeros(len(time_ns), bool)
            is_kept[start:end] = (is_dated & is_filled)[start:end]
            if is_kept.any():
                own = rows.take(np.flatnonzero(is_kept[rows.epoch] & has_values))
                own = own._replace(epoch=(np.cumsum(is_kept) - 1)[own.epoch])
                block = Block(time_ns[is_kept], own, channels, self._follow_site())
                self._note(block)
                yield block

    def header(self, program: str, now: datetime, leap_line: str) -> bytes:
        """The header, once the first pass is over."""
        types = {
            letter: [KINDS[kind] + signal_code(signal) for signal, kind in np.argwhere(is_seen).tolist()]
            for letter, is_seen in zip(LETTERS, self._is_seen, strict=True)
            if is_seen.any()
        }
        lines = [*self.first_site.lines(), header_line("", "OBSERVER / AGENCY")]
        lines += [line for letter, names in types.items() for line in type_lines(letter, names)]
        lines.append(header_line("DBHZ", "SIGNAL STRENGTH UNIT"))
        for step_ms, count in self._steps_ms.most_common(1):
            if 2 * count >= self.epochs:
                lines.append(header_line(f"{step_ms / 1000:10.3f}", "INTERVAL"))
        lines += [time_line(self.first_ns, "TIME OF FIRST OBS"), time_line(self.last_ns, "TIME OF LAST OBS")]
        # Left blank, these lines say that the phases' alignment and biases are unknown.
        lines += [header_line(letter, "SYS / PHASE SHIFT") for letter in types]
        if "R" in types:
            lines += [*channel_lines(self._channels_in_file), header_line("", "GLONASS COD/PHS/BIS")]
        system = next(iter(types)) if len(types) == 1 else "M"
        return spelling.header("OBSERVATION DATA", system, program, now, [*lines, leap_line])

    def text(self, block: Block) -> bytes:
        """The second pass over a block."""
        events = _event(_NEW_SITE, block.new_site.lines()) if block.new_site else b""
        if (channels := self._channels_in_file | block.channels) != self._channels_in_file:
            self._channels_in_file = channels
            events += _event(_HEADER_FOLLOWS, channel_lines(channels))
        return events + self._epochs(block.time_ns, block.rows, *self._values(block.rows))

    def _follow_site(self) -> Site | None:
        """Bring the site up to date, and return it if that is news. The first one's news goes into the header."""
        station, is_new = self._station, bool(self.epochs) and not self._site.may_be(self._station)
        before = replace(self._site)
        if is_new:
            self._site = Site()
        if station.antenna_m or not self._site.station.antenna_m:
            self._site.station = station
        self._site.equipment = self._equipment_of(station)
        return None if self._site is self.first_site or self._site == before else replace(self._site)

    def _note(self, block: Block) -> None:
        rows, time_ns = block.rows, block.time_ns
        kind, row = np.nonzero(~np.isnan(rows.values))
        self._is_seen[(rows.satellite // SLOTS)[row], rows.signal[row], kind] = True
        steps_ns = np.diff(time_ns, prepend=self.last_ns) if self.epochs else np.diff(time_ns)
        self.steps_back += int((steps_ns < 0).sum())
        self._steps_ms.update(((steps_ns[steps_ns >= _MS] + _MS // 2) // _MS).tolist())
        if len(self._steps_ms) > _MAX_STEPS:
            self._steps_ms = Counter(dict(self._steps_ms.most_common(_MAX_STEPS // 2)))
        self.first_ns, self.last_ns = self.first_ns or int(time_ns[0]), int(time_ns[-1])
        self.epochs += len(time_ns)

    def _values(self, rows: Observables) -> tuple[Floats, Bools]:
        """The values in the file's units, and which of them can be written."""
        channels = np.full(len(SATELLITE_NAMES), np.nan)
        channels[list(self._channels_in_file)] = list(self._channels_in_file.values())
        with np.errstate(all="ignore"):
            values = rows.in_rinex_units(channels)
        is_written, is_set = spelling.fits_field(values), ~np.isnan(values)
        self._left_out[NO_CHANNEL] += int((~is_set & ~np.isnan(rows.values)).sum())
        self._left_out["values too large for their field"] += int((is_set & ~is_written).sum())
        return values, is_written

    def _epochs(self, time_ns: Ints, rows: Observables, values: Floats, is_written: Bools) -> bytes:
        """The lines are laid out as a table of characters, and then cut to their lengths."""
        cell = rows.epoch * len(SATELLITE_NAMES) + rows.satellite
        order = np.argsort(cell, kind="stable")
        starts, line = is_first(cell[order]), np.empty(len(cell), np.int64)
        line[order] = np.cumsum(starts) + rows.epoch[order]
        satellites = np.bincount(rows.epoch[order[starts]], minlength=len(time_ns))
        epoch_lines = np.cumsum(satellites + 1) - satellites - 1
        is_seen = self._is_seen.reshape(len(LETTERS), -1)
        columns = np.cumsum(is_seen, axis=1) - 1
        width = max(NAME_WIDTH + FIELD_WIDTH * (int(columns.max()) + 1), _EPOCH_WIDTH) + 1
        text = np.full((len(time_ns) + int(satellites.sum()), width), BLANK, np.uint8)
        lengths = np.full(len(text), NAME_WIDTH)

        heads = zip(time_ns.tolist(), satellites.tolist(), strict=True)
        spelt = b"".join(_EPOCH_LINE % (*calendar_fields(when_ns), count) for when_ns, count in heads)
        text[epoch_lines, :_EPOCH_WIDTH] = np.frombuffer(spelt, np.uint8).reshape(-1, _EPOCH_WIDTH)
        lengths[epoch_lines] = _EPOCH_WIDTH
        text[line, :NAME_WIDTH] = _NAMES[rows.satellite]
        cells = text[:, NAME_WIDTH : width - 1 - (width - 1 - NAME_WIDTH) % FIELD_WIDTH]
        cells = cells.reshape(len(text), -1, FIELD_WIDTH)
        for kind in range(len(KINDS)):
            own = np.flatnonzero(is_written[kind])
            column = columns[rows.satellite[own] // SLOTS, rows.signal[own] * len(KINDS) + kind]
            cells[line[own], column, :VALUE_WIDTH] = spelling.fields(values[kind, own])
            ends = NAME_WIDTH + FIELD_WIDTH * column + VALUE_WIDTH
            if kind == PHASE:
                marks = rows.loss_of_lock[own]
                cells[line[own], column, VALUE_WIDTH] = np.where(marks, marks + ord("0"), BLANK)
                ends += marks != 0
            np.maximum.at(lengths, line[own], ends)
        text[np.arange(len(text)), lengths] = ord("\n")
        return text[np.arange(width) <= lengths[:, None]].tobytes()


def _event(flag: int, lines: list[str]) -> bytes:
    return f">{flag:31d}{len(lines):3d}\n{''.join(lines)}".encode()
