"""The origin of a run's fixes: computed from a source, or as its device recorded them. A run never mixes the two."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, Protocol

from protocol.errors import InputError
from protocol.records.batch import Batch
from protocol.records.fixes import FixBlock
from protocol.stream.sniffing import ANDROID
from receiver.addresses import Warn
from receiver.firmware.core import Firmware, Settings
from receiver.firmware.diagnosis import has_measurements, why_no_fix, why_no_recorded_fix
from receiver.inputs.boot import FilePath, boot, holds_measurements
from receiver.inputs.sources import Source, without_waiting

if TYPE_CHECKING:
    from receiver.firmware.recorded import RecordedFixes

Kind = Literal["computed", "recorded"]

# A stream that cannot be read ahead is played as recorded if it pauses after this many epochs without raw
# measurements, or has none in this many messages.
_EPOCHS_TO_JUDGE, _MESSAGES_TO_JUDGE = 3, 50_000
_PATIENCE_S = 0.005
_MOST_RAW_FRAMES = 100_000


class CommandError(ValueError):
    """A command of the control channel that cannot be carried out. The run goes on."""


class Pilot(Protocol):
    """What steers a simulated receiver. Each change shows in the next epoch that is made."""

    epochs_at_once: int

    @property
    def place_s(self) -> float:
        """How far along its route or scenario it is."""

    @property
    def until_next_s(self) -> float:
        """From the last epoch to the next."""

    def set_interval(self, interval_s: float) -> None:
        """Have an epoch at least this often; 0 for the scenario's rate."""

    def move_to(self, latitude_deg: float, longitude_deg: float, height_m: float | None) -> None:
        """Stand there; without a height, as far above the sea as before."""

    def steer(self, **values: float) -> dict[str, float]:
        """Change any of `course_deg`, `speed_m_s` and `climb_m_s`, and return all three."""

    def seek(self, to_s: float) -> None:
        """Go to a point of the route."""

    def skip(self, span_s: float) -> None:
        """Let time pass without epochs, and without moving."""


class Origin:
    """`kind` is None where the stream has yet to show whether it has raw measurements."""

    def __init__(self, source: Source, firmware: Firmware, kind: Kind | None = "computed") -> None:
        self.source, self.firmware, self.kind = source, firmware, kind
        self.needs_positions = self.needs_sky = self.needs_date = True
        """What the output needs of recorded epochs. Sentences can be played without any of these."""
        self.needs_raw_data = False
        self.pilot: Pilot | None = None
        self.piece_bytes: int | None = None
        """How much to decode at a time. Small pieces keep the firmware close to the present."""
        self._raw: deque[tuple[int, bytes]] = deque(maxlen=_MOST_RAW_FRAMES)
        self._is_chosen, self._held = kind is not None, list[bytes]()

    @cached_property
    def recorded(self) -> "RecordedFixes":
        """The reader of the device's own fixes. It is imported when needed, to keep the start quick."""
        from receiver.firmware.recorded import RecordedFixes

        return RecordedFixes(self.firmware.settings.day, self.needs_sky, self.needs_date)

    @property
    def has_played(self) -> bool:
        """Whether anything worth playing has come of it."""
        if self.kind == "recorded":
            return bool(self.recorded.fixes if self.needs_positions else self.recorded.epochs)
        return bool(self.firmware.account.fixes)

    def why_nothing(self) -> str:
        """What it lacked, and the way out."""
        return why_no_recorded_fix(self.firmware.decoder) if self.kind == "recorded" else why_no_fix(self.firmware)

    def summary(self) -> str:
        """How the run has gone, in a line."""
        if self.kind == "recorded":
            return f"{self.recorded.epochs} epochs, {self.recorded.fixes} fixes, replayed as recorded"
        account = self.firmware.account
        first_fix = "" if account.first_fix_s is None else f", first fix after {account.first_fix_s:.1f} s"
        return f"{account.epochs} epochs, {account.fixes} fixes{first_fix}"

    @property
    def warnings(self) -> list[str]:
        """What the user should know about the input."""
        if self.kind != "recorded":
            return self.source.warnings + self.firmware.warnings
        decoder, notes = self.firmware.decoder, []
        if not self._is_chosen and has_measurements(decoder):
            notes.append("Raw measurements began after its fixes were being played. Pass --fixes computed for those.")
        if decoder.sniffer.text_format is ANDROID and not has_measurements(decoder) and self.recorded.fixes:
            notes.append("It has no Raw rows. For computed fixes, turn on the switch Measurements in GnssLogger.")
        return self.source.warnings + decoder.tally.warnings + notes

    def losses(self) -> Counter[str]:
        """All that was passed over, by a plural noun phrase."""
        nonsense = self.recorded.nonsense if self.kind == "recorded" else 0
        return self.firmware.decoder.losses() + Counter({"messages that make no sense": nonsense})

    def blocks(self) -> Iterator[FixBlock | None]:
        """Once through the source; None stands for a pause, in which ports can be served."""
        if self.needs_raw_data:
            self.firmware.decoder.keep_raw_frames()
        for piece in self.pieces():
            end = 0
            while end < len(piece):
                start, end = end, end + (self.piece_bytes or len(piece))
                yield from self._take(self.firmware.decoder.feed(piece[start:end]))
                yield None
            if not piece:
                yield from self._take(Batch(), has_paused=True) if self._held else ()
                yield None
        yield from self._take(self.firmware.decoder.finish(), is_last=True)

    def pieces(self) -> Iterator[bytes]:
        """The source's bytes. An empty piece says that it has nothing yet."""
        pieces = self.source.pieces()
        return pieces if self.source.size is not None else without_waiting(pieces, _PATIENCE_S)

    def rewind(self) -> None:
        """Get ready for another lap."""
        self.firmware.rewind()
        self._raw.clear()
        if self.kind == "recorded":
            self.recorded.rewind()

    def _take(self, batch: Batch, is_last: bool = False, has_paused: bool = False) -> Iterator[FixBlock]:
        self._raw += batch.raw
        if self.kind is None:
            self._judge(batch, is_last, has_paused)
        if self.kind == "recorded":
            held, self._held = self._held, []
            if fixes := self.recorded.feed(held if held else batch.own, is_last):
                yield self._with_raw_data(fixes, 0)
            return
        first = 0
        for solution in self.firmware.solve(batch):
            # Ephemerides never turn up among a text format's measurements, so there is nothing to wait for.
            if self.firmware.decoder.sniffer.text_format and not self.firmware.has_ephemerides():
                raise InputError(why_no_fix(self.firmware))
            yield self._with_raw_data(solution.fixes, first)
            first += len(solution.fixes)
        if first and self._raw:
            self._raw = deque(((0, frame) for _, frame in self._raw), _MOST_RAW_FRAMES)

    def _with_raw_data(self, fixes: FixBlock, first: int) -> FixBlock:
        """`first` is the block's first epoch within its batch."""
        if not self.needs_raw_data:
            return fixes
        raw: list[list[bytes]] = [[] for _ in range(len(fixes))]
        while self._raw and (self.kind == "recorded" or self._raw[0][0] < first + len(fixes)):
            epoch, frame = self._raw.popleft()
            raw[min(max(epoch - first, 0), len(fixes) - 1)].append(frame)
        return replace(fixes, raw=raw)

    def _judge(self, batch: Batch, is_last: bool, has_paused: bool) -> None:
        self._held += batch.own
        if has_measurements(self.firmware.decoder):
            self.kind, self._held = "computed", []
        elif is_last or len(self._held) > _MESSAGES_TO_JUDGE:
            self.kind = "recorded"
        elif has_paused or self.source.is_live:
            from protocol.recorded.cycles import Cutter

            self.kind = "recorded" if len(Cutter().feed(self._held)) >= _EPOCHS_TO_JUDGE else None


def open_origin(
    source: Source,
    settings: Settings,
    nav: FilePath | Iterable[FilePath],
    is_hot: bool,
    warn: Warn,
    kind: Kind | None = None,
    reads_all: bool = False,
) -> Origin:
    """An origin that is ready for the source's first byte. `reads_all` is `boot`'s."""
    if kind is None and source.can_rewind:
        kind = "computed" if holds_measurements(source, settings) else "recorded"
    return Origin(source, boot(source, settings, nav, is_hot and kind != "recorded", warn, reads_all), kind)
