"""Plays epochs to files and ports on time, and serves the ports in between."""

import math
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Protocol

from protocol.gnss_time import GPS_EPOCH
from receiver.device.controls import Controls
from receiver.device.files import OutputFile
from receiver.device.playlist import Playlist, Run
from receiver.device.ports import Port
from receiver.device.uart import Uart
from receiver.firmware import Restart

# How often the ports are served while waiting.
_TURN_S = 0.005
_COMMANDS_A_TURN = 16
# Further behind than this, as after a suspend or a stalled source, the schedule starts afresh and does not rush.
_MAX_LATE_S = 2.0
# At full speed, and at the end, a reader gets this long to take what it has been sent.
_DRAIN_S = 2.0
# About the smallest epoch of raw data.
_PIECE_BYTES = 256


class Clock(Protocol):
    """What the `time` module offers, so that tests can stand in for it."""

    def monotonic(self) -> float: ...

    def time(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


@dataclass(frozen=True)
class Pace:
    """`speed` is infinite for as fast as possible. `sentences` is None for all."""

    speed: float = math.inf
    baud: int | None = None
    sentences: Collection[str] | None = None


class Player:
    """One device with one serial line: all destinations get the same sentences."""

    def __init__(
        self, playlist: Playlist, files: list[OutputFile], ports: list[Port], pace: Pace, clock: Clock = time
    ) -> None:
        self.playlist, self.ports = playlist, ports
        self.is_stopping = False
        """Set it, from a signal handler or another thread, to end the run after the present epoch."""
        self.after_epoch: list[Callable[[Run, int], None]] = []
        """Each is called with a run and the row in it that has just been sent."""
        self._start_s: float | None = None
        self._files, self._pace, self._clock = files, pace, clock
        self._is_paced = pace.speed < math.inf
        self._controls = Controls(pace.sentences, pace.baud, self._restart)
        self._uart = Uart(ports, pace.baud, self._is_paced or playlist.source.is_live)
        self._restarts = 0
        self._served_s = -math.inf

    def restamp_to_the_present(self) -> None:
        """Have the first epoch bear the next whole second, and wait for it."""

        def present_s() -> float:
            now_s = self._clock.time() - GPS_EPOCH.timestamp()
            if not self._is_paced:
                return round(now_s)
            self._start_s = self._clock.monotonic() + math.ceil(now_s) - now_s
            return math.ceil(now_s)

        self.playlist.present_s = present_s

    def play(self) -> None:
        """Run until the source ends or `is_stopping` is set."""
        is_plain = not (self._is_paced or self.ports or self._pace.baud)
        for run in self.playlist.runs(int(_PIECE_BYTES * max(self._pace.speed / 10, 1)) if self._is_paced else None):
            if is_plain and (run.solution or self._pace.sentences is None):
                self._write_files(b"".join(run.data))
                self._tell_observers(run, len(run.data) - 1)
            else:
                self._play_run(run)
            if self.is_stopping:
                break
        while self._uart.queued_bytes and not self.is_stopping:
            self._wait_until(self._clock.monotonic() + _TURN_S)
        self._let_readers_catch_up()

    def _play_run(self, run: Run) -> None:
        restarts = self._restarts
        if not run.data and self._clock.monotonic() - self._served_s >= _TURN_S:
            self._serve()
        for row, (elapsed_s, data) in enumerate(zip(run.elapsed_s, run.data, strict=True)):
            if self._is_paced:
                self._wait_until(self._due_s(elapsed_s))
            elif self.playlist.source.is_live:
                self._serve()
            else:
                self._let_readers_catch_up()
            # What was computed before a restart is lost with it.
            if self.is_stopping or (restarts != self._restarts and self._is_paced and run.solution):
                return
            self._send(data, elapsed_s)
            self._tell_observers(run, row)

    def _due_s(self, elapsed_s: float) -> float:
        """Counted from the start and not from the last epoch, so that errors do not add up."""
        now_s, offset_s = self._clock.monotonic(), elapsed_s / self._pace.speed
        if self._start_s is None or now_s - (self._start_s + offset_s) > _MAX_LATE_S:
            self._start_s = now_s - offset_s
        return self._start_s + offset_s

    def _send(self, data: bytes, elapsed_s: float) -> None:
        if self.playlist.format.is_nmea:
            selected = self._controls.select(data, elapsed_s)
            if selected is None:
                return
            interval_s = max(self.playlist.stopwatch.step_s, self._controls.interval_s)
            data = self._uart.fit(selected, interval_s / self._pace.speed if self._is_paced else interval_s)
        now_s = self._clock.monotonic()
        if not self._uart.queued_bytes:
            for port in self.ports:
                port.begin_epoch(now_s)
        self._uart.put(data, now_s)
        self._write_files(data)

    def _write_files(self, data: bytes) -> None:
        for file in self._files:
            file.write(data)

    def _tell_observers(self, run: Run, row: int) -> None:
        for observe in self.after_epoch if run.data else ():
            observe(run, row)

    def _wait_until(self, due_s: float) -> None:
        self._serve()
        while not self.is_stopping and (left_s := due_s - self._clock.monotonic()) > 0:
            self._clock.sleep(min(left_s, _TURN_S))
            if left_s > _TURN_S:
                self._serve()
        self._uart.run(self._clock.monotonic())

    def _let_readers_catch_up(self) -> None:
        give_up_s = self._clock.monotonic() + _DRAIN_S
        self._serve()
        while (
            not self.is_stopping
            and self._served_s < give_up_s
            and any(port.is_behind(self._served_s) for port in self.ports)
        ):
            self._clock.sleep(_TURN_S / 10)
            self._serve()

    def _serve(self) -> None:
        now_s = self._served_s = self._clock.monotonic()
        self._uart.run(now_s)
        for port in self.ports:
            commands = port.serve(now_s)
            for command in commands[:_COMMANDS_A_TURN] if self.playlist.format.is_nmea else ():
                self._uart.put(self._controls.obey(command), now_s, port)
        # The acknowledgement still leaves at the old rate.
        if self._controls.baud != self._uart.baud and not self._uart.queued_bytes:
            self._uart.baud = self._controls.baud
            for port in self.ports if self._uart.baud else ():
                port.set_baud(self._uart.baud or 0)

    def _restart(self, kind: Restart) -> None:
        self._restarts += 1
        self.playlist.firmware.restart(kind)
