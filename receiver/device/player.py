"""Plays epochs to files and ports on time, and serves the ports in between."""

import math
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import Protocol

from protocol.time.scales import GPS_EPOCH
from receiver.device.hosts import Hosts
from receiver.device.make import Make
from receiver.device.playlist import Playlist, Run
from receiver.device.thinning import Thinner
from receiver.firmware.core import Restart
from receiver.ports.files import OutputFile
from receiver.ports.port import Port
from receiver.ports.uart import Uart

# How often the ports are served while waiting.
_TURN_S = 0.005
# Further behind than this, as after a suspend or a stalled source, the schedule starts afresh and does not rush.
_MAX_LATE_S = 2.0
# At full speed, and at the end, a reader gets this long to take what it has been sent.
_DRAIN_S = 2.0
# About the smallest epoch of raw data.
_PIECE_BYTES = 256
_MOST_RESTARTS_TOLD = 100


class Clock(Protocol):
    """What the `time` module offers, so that tests can stand in for it."""

    def monotonic(self) -> float: ...

    def time(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


class Player:
    """One device with one serial line. `speed` is infinite for as fast as possible."""

    def __init__(
        self,
        playlist: Playlist,
        build: Callable[[Callable[[Restart], None]], Make],
        speed: float,
        clock: Clock = time,
    ) -> None:
        self.playlist, self.origin, self.make = playlist, playlist.origin, build(self._restart)
        self.files: list[OutputFile] = []
        self.ports: list[Port] = []
        self.is_stopping = False
        """Set it, from a signal handler or another thread, to end the run after the present epoch."""
        self.after_epoch: list[Callable[[Run, int], None]] = []
        """Each is called with a run and the row in it that has just been sent."""
        self._start_s: float | None = None
        self._speed, self._clock, self._is_paced = speed, clock, speed < math.inf
        self.is_in_real_time = self._is_paced or self.origin.source.is_live
        self._uart = Uart(self.ports, self.make.baud, self.is_in_real_time)
        self.hosts = Hosts(self.make, self._uart)
        self.errands: SimpleQueue[Callable[[], None]] = SimpleQueue()
        """Calls from other threads, each made after the ports have been served."""
        self._file_line, self._file_thinner = Uart([], self.make.baud, is_paced=False), Thinner()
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
        self._serve()
        is_plain = not (self._is_paced or self.ports or self.make.baud)
        for run in self.playlist.runs(int(_PIECE_BYTES * max(self._speed / 10, 1)) if self._is_paced else None):
            if run is None:
                if self._clock.monotonic() - self._served_s >= _TURN_S:
                    self._serve()
            elif is_plain:
                self._write_files(b"".join(self.make.write(run.fixes)))
                self._tell_observers(run, len(run.fixes) - 1)
            else:
                self._play_run(run)
            if self.is_stopping:
                break
        while self._uart.queued_bytes and not self.is_stopping:
            self._wait_until(self._clock.monotonic() + _TURN_S)
        self._let_readers_catch_up()

    def _play_run(self, run: Run) -> None:
        restarts, for_files = self._restarts, self.make.write(run.fixes) if self.files else []
        for row, elapsed_s in enumerate(run.elapsed_s):
            if self._is_paced:
                self._wait_until(self._due_s(elapsed_s))
            elif self.origin.source.is_live:
                self._serve()
            else:
                self._let_readers_catch_up()
            # What was computed before a restart is lost with it.
            if self.is_stopping or (restarts != self._restarts and self._is_paced and run.fixes.source == "computed"):
                return
            if self.ports:
                self.make.see(run.fixes, row, elapsed_s, self.playlist.stopwatch.step_s)
                if self.make.is_due(elapsed_s):
                    self._send(self.make.epoch(run.fixes, row))
            if self.files:
                data, step_s = for_files[row], self._real_s(self.playlist.stopwatch.step_s)
                self._write_files(self._file_line.fit(data, step_s, self._file_thinner.fit) if self.make.fit else data)
            self._tell_observers(run, row)

    def _due_s(self, elapsed_s: float) -> float:
        """Counted from the start and not from the last epoch, so that errors do not add up."""
        now_s, offset_s = self._clock.monotonic(), elapsed_s / self._speed
        if self._start_s is None or now_s - (self._start_s + offset_s) > _MAX_LATE_S:
            self._start_s = now_s - offset_s
        return self._start_s + offset_s

    def _send(self, data: bytes) -> None:
        interval_s = max(self.playlist.stopwatch.step_s, self.make.interval_s)
        if self.make.fit:
            data = self._uart.fit(data, self._real_s(interval_s), self.make.fit)
        while not self.make.fit and self._uart.backlog_s > 2 * _TURN_S and not self.is_stopping:
            self._wait_until(self._clock.monotonic() + _TURN_S)
        now_s = self._clock.monotonic()
        if not self._uart.queued_bytes:
            for port in self.ports:
                port.begin_epoch(now_s)
        self._uart.put(data, now_s)

    def _real_s(self, played_s: float) -> float:
        return played_s / self._speed if self._is_paced else played_s

    def _write_files(self, data: bytes) -> None:
        for file in self.files:
            file.write(data)

    def _tell_observers(self, run: Run, row: int) -> None:
        for observe in self.after_epoch:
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
            self.hosts.hear(port.serve(now_s))
        self.hosts.answer(now_s)
        self.origin.firmware.use_only(self.make.systems)
        for _ in range(self.errands.qsize()):
            self.errands.get()()
        # The acknowledgement still leaves at the old rate.
        if self.make.baud != self._uart.baud and not self._uart.queued_bytes:
            self._uart.baud = self.make.baud
            for port in self.ports if self._uart.baud else ():
                port.set_baud(self._uart.baud or 0)

    def _restart(self, kind: Restart) -> None:
        self._restarts += 1
        self.origin.firmware.restart(kind)
        if self._restarts <= _MOST_RESTARTS_TOLD:
            self.hosts.tell(f"a host asked for a {kind} restart")
