"""The origins that play a source: fixes computed from its raw data, or those that its device recorded."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Literal

from protocol.errors import InputError
from protocol.records.batch import Batch
from protocol.records.fixes import FixBlock
from protocol.stream.sniffing import ANDROID
from protocol.time.scales import NS
from receiver.addresses import Warn
from receiver.firmware.core import Firmware, Settings
from receiver.firmware.diagnosis import has_measurements, why_no_fix, why_no_recorded_fix
from receiver.firmware.stopwatch import Stopwatch
from receiver.inputs.boot import FilePath, boot, holds_measurements
from receiver.inputs.sources import Source
from receiver.origins.origin import CommandError, Cue, Needs, Origin, Stretch
from receiver.waiting import AT_ONCE, Wait

Kind = Literal["computed", "recorded"]

# Paced, about one epoch of raw data is decoded at a time, which keeps the firmware close to the present.
_PACED_PIECE_BYTES, _SEEKING_PIECE_BYTES = 256, 1 << 16
# A stream that cannot be read ahead is played as recorded if it pauses after this many epochs without raw
# measurements, or has none in this many messages.
_EPOCHS_TO_JUDGE, _MESSAGES_TO_JUDGE = 3, 50_000
_NOTHING_TO_CORRECT = "it has no raw measurements for a base to correct. Enable UBX-RXM-RAWX, or leave out --base"


class Playback(Origin):
    """An origin that reads a source. Its kinds differ in what they `take` from the decoder's batches."""

    def __init__(self, source: Source, firmware: Firmware, needs: Needs) -> None:
        super().__init__(source.name, firmware, needs)
        self.source, self.is_live, self._has_begun = source, source.is_live, False

    def take(self, batch: Batch, is_last: bool = False, has_paused: bool = False) -> Iterator[FixBlock]:
        """The epochs that a batch completes."""
        raise NotImplementedError

    def stretches(self, cue: Callable[[], Cue]) -> Iterator[Stretch | Wait]:
        if self._has_begun:
            self.firmware.rewind()
            self.rewind()
        self._has_begun, lap = True, Stopwatch()
        for fixes in self._read(cue):
            yield fixes if isinstance(fixes, Wait) else Stretch(fixes, lap.advance(fixes.receiver_ns / NS))

    def rewind(self) -> None:
        """Forget what is left of the last pass."""
        self._raw.clear()

    def check_seek(self, to_s: float, is_back: bool) -> None:
        if self.is_live:
            raise CommandError("there is no seeking in a live input")
        if is_back and not self.source.can_rewind:
            raise CommandError(f"{self.name} cannot be read again, so there is no seeking back")

    @property
    def progress(self) -> tuple[int, int | None]:
        return self.source.position, self.source.size

    @property
    def is_damaged(self) -> bool:
        return bool(self.source.warnings)

    def warnings(self) -> list[str]:
        return self.source.warnings + self.firmware.warnings

    def _read(self, cue: Callable[[], Cue]) -> Iterator[FixBlock | Wait]:
        for piece in self.source.arrivals():
            if isinstance(piece, Wait):
                yield from self.take(Batch(), has_paused=True)
                yield piece
                continue
            end = 0
            while end < len(piece):
                wanted = cue()
                size = (
                    _PACED_PIECE_BYTES * max(wanted.speed / 10, 1) if wanted.sought_s is None else _SEEKING_PIECE_BYTES
                )
                start, end = end, int(min(end + size, len(piece)))
                yield from self.take(self._decode(piece[start:end], wanted))
                yield AT_ONCE
        yield from self.take(self.firmware.decoder.finish(), is_last=True)
        self.firmware.finish()


class Computed(Playback):
    """Fixes computed from a source's raw measurements."""

    def take(self, batch: Batch, is_last: bool = False, has_paused: bool = False) -> Iterator[FixBlock]:
        firmware = self.firmware
        for fixes in self._solve(batch):
            # Ephemerides never turn up among a text format's measurements, so only a base is worth waiting for.
            may_come = not firmware.decoder.text_format or (firmware.base and firmware.base.may_bring_ephemerides)
            if not (may_come or firmware.has_ephemerides()):
                raise InputError(why_no_fix(firmware))
            yield fixes


class Recorded(Playback):
    """The fixes of the device that made the source. Unless the user `has_chosen` them, raw data is pointed out."""

    is_recorded = True

    def __init__(self, source: Source, firmware: Firmware, needs: Needs, has_chosen: bool = True) -> None:
        # Imported here, to keep the usual start quick.
        from receiver.firmware.recorded import RecordedFixes

        super().__init__(source, firmware, needs)
        self.reader, self._has_chosen = RecordedFixes(firmware.settings.day, needs.sky, needs.date), has_chosen

    def take(self, batch: Batch, is_last: bool = False, has_paused: bool = False) -> Iterator[FixBlock]:
        self._raw += batch.raw
        if fixes := self.reader.feed(batch.own, is_last):
            yield self._with_raw_data(fixes, 0, math.inf)

    def rewind(self) -> None:
        super().rewind()
        self.reader.rewind()

    @property
    def has_played(self) -> bool:
        return bool(self.reader.fixes if self._needs.positions else self.reader.epochs)

    def why_nothing(self) -> str:
        return why_no_recorded_fix(self.firmware.decoder)

    def summary(self) -> str:
        return f"{self.reader.epochs} epochs, {self.reader.fixes} fixes, replayed as recorded"

    def warnings(self) -> list[str]:
        decoder, notes = self.firmware.decoder, []
        if not self._has_chosen and has_measurements(decoder):
            notes.append("Raw measurements began after its fixes were being played. Pass --fixes computed for those.")
        if decoder.text_format is ANDROID and not has_measurements(decoder) and self.reader.fixes:
            notes.append("It has no Raw rows. For computed fixes, turn on the switch Measurements in GnssLogger.")
        if unused := " and ".join(self.firmware.settings.base_options):
            notes.append(f"Its fixes were played as recorded, so {unused} had no effect.")
        return self.source.warnings + decoder.tally.warnings + notes

    def losses(self) -> Counter[str]:
        return super().losses() + Counter({"messages that make no sense": self.reader.nonsense})


class Undecided(Playback):
    """A stream that cannot be read ahead. It becomes `Computed` or `Recorded` once it shows which it holds."""

    def __init__(self, source: Source, firmware: Firmware, needs: Needs) -> None:
        super().__init__(source, firmware, needs)
        self._chosen: Playback = Computed(source, firmware, needs)
        self._held: list[bytes] | None = []

    def take(self, batch: Batch, is_last: bool = False, has_paused: bool = False) -> Iterator[FixBlock]:
        if self._held is not None:
            self._held += batch.own
            if has_measurements(self.firmware.decoder):
                self._held = None
            elif (
                is_last or len(self._held) > _MESSAGES_TO_JUDGE or ((has_paused or self.is_live) and self._has_epochs())
            ):
                if self.firmware.base and self.firmware.base.source and self._held:
                    raise InputError(_NOTHING_TO_CORRECT)
                self._chosen = Recorded(self.source, self.firmware, self._needs, has_chosen=False)
                batch.own, self._held, self.is_recorded = self._held, None, True
        return self._chosen.take(batch, is_last)

    def _has_epochs(self) -> bool:
        from protocol.recorded.cycles import Cutter

        return len(Cutter().feed(self._held or [])) >= _EPOCHS_TO_JUDGE

    @property
    def has_played(self) -> bool:
        return self._chosen.has_played

    def why_nothing(self) -> str:
        return self._chosen.why_nothing()

    def summary(self) -> str:
        return self._chosen.summary()

    def warnings(self) -> list[str]:
        return self._chosen.warnings()

    def losses(self) -> Counter[str]:
        return self._chosen.losses()


def open_origin(
    source: Source,
    settings: Settings,
    nav: FilePath | Iterable[FilePath],
    is_hot: bool,
    warn: Warn,
    needs: Needs = Needs(),  # noqa: B008 (a tuple cannot change)
    kind: Kind | None = None,
    reads_all: bool = False,
    base: Source | None = None,
) -> Playback:
    """An origin that is ready for the source's first byte. `reads_all` is `boot`'s."""
    if kind is None and source.can_rewind:
        kind = "computed" if holds_measurements(source, settings) else "recorded"
    if base and kind == "recorded":
        raise InputError(f"{source.name}: {_NOTHING_TO_CORRECT}.")
    firmware = boot(source, settings, nav, is_hot and kind != "recorded", warn, reads_all, base)
    return (Undecided if kind is None else Computed if kind == "computed" else Recorded)(source, firmware, needs)
