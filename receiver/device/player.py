"""Plays epochs to files and ports on time, and serves the ports in between."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from protocol.records.fixes import FixBlock
from protocol.time.scales import NS
from receiver.device.hosts import Hosts
from receiver.device.makes.make import Make
from receiver.device.makes.thinning import Thinner
from receiver.device.playlist import Playlist, Run, shifted
from receiver.device.schedule import Clock, Schedule
from receiver.firmware.core import Restart
from receiver.ports.files import OutputFile
from receiver.ports.port import Port
from receiver.ports.uart import Uart

# How often the ports are served while waiting.
_TURN_S = 0.005
# At full speed, and at the end, a reader gets this long to take what it has been sent.
_DRAIN_S = 2.0
# About the smallest epoch of raw data.
_PIECE_BYTES = 256
# A simulated epoch is made this long before it is due, so that a command shows in the very next.
_LEAD_S = 0.06
_MOST_RESTARTS_TOLD = 100
_MOST_BEHIND_S = 3


class Player:
    """One device with one serial line. `speed` is infinite for as fast as possible."""

    def __init__(
        self, playlist: Playlist, build: Callable[[Callable[[Restart], None]], Make], speed: float, clock: Clock = time
    ) -> None:
        self.playlist, self.origin, self.make = playlist, playlist.origin, build(self._restart)
        self.files: list[OutputFile] = []
        self.ports: list[Port] = []
        self.is_stopping = self.is_paused = False
        """Set them, from a signal handler or another thread, to end or halt the run before the next epoch."""
        self.after_epoch: list[Callable[[Run, int], None]] = []
        """Each is called with a run and the row in it that has just been sent."""
        self.each_turn: list[Callable[[float], None]] = []
        """Each is called with the monotonic time, after the ports have been served."""
        self.runs_begun = self.last_run_sent = self.epochs_sent = 0
        self.schedule, self._clock = Schedule(speed, clock), clock
        self.is_in_real_time = self.schedule.is_paced or self.origin.source.is_live
        self.uart = Uart(self.ports, self.make.baud, self.is_in_real_time)
        self.hosts = Hosts(self.make, self.uart)
        self._file_line, self._file_thinner = Uart([], self.make.baud, is_paced=False), Thinner()
        self._overruled: Callable[[FixBlock], FixBlock] = lambda fixes: fixes
        self._is_controlled = self._bears_the_present = self._is_outdated = False
        self._restarts = 0
        self._served_s = -math.inf

    def restamp_to_the_present(self) -> None:
        """Have the first epoch bear the next whole second, and wait for it."""

        def present_s() -> float:
            now_s = self.schedule.present_s()
            if not self.schedule.is_paced:
                return round(now_s)
            self.schedule.start_at(math.ceil(now_s))
            return math.ceil(now_s)

        self.playlist.present_s, self._bears_the_present = present_s, True

    def keep_to_the_present(self, first_utc_s: float) -> None:
        """The origin's first epoch bears this time, in calendar seconds, and is due then."""
        self.schedule.start_at(first_utc_s)
        self._bears_the_present = True

    def take_control(self) -> None:
        """From now on, work an epoch at a time, so that a command shows at once."""
        self._is_controlled = True

    def overrule(self, change: Callable[[FixBlock], FixBlock]) -> None:
        """Have what is sent from the next epoch on go through a function."""
        self._overruled, self._is_outdated = change, True

    def interject(self, data: bytes) -> bool:
        """Send something between two epochs, unless the line is too far behind."""
        if has_room := self.uart.backlog_s < _DRAIN_S:
            self._to_ports(data)
            self._write_files(data)
        return has_room

    def play(self) -> None:
        """Run until the source ends or `is_stopping` is set."""
        self._serve()
        schedule = self.schedule
        is_plain = not (schedule.is_paced or self.ports or self.make.baud or self._is_controlled)
        piece_bytes = int(_PIECE_BYTES * max(schedule.speed / 10, 1)) if schedule.is_paced else None
        for run in self.playlist.runs(piece_bytes):
            if run is None:
                if self._clock.monotonic() - self._served_s >= _TURN_S:
                    self._serve()
            elif is_plain:
                self._write_files(b"".join(self.make.write(run.fixes)))
                self._tell_observers(run, len(run.fixes) - 1)
            else:
                self._play_run(run)
                if self.origin.pilot and schedule.is_paced:
                    self._wait_until(schedule.due_s(run.elapsed_s[-1] + self.origin.pilot.until_next_s) - _LEAD_S, True)
            if self.is_stopping:
                break
        while self.uart.queued_bytes and not self.is_stopping:
            self._wait_until(self._clock.monotonic() + _TURN_S)
        self._let_readers_catch_up()

    def _play_run(self, made: Run) -> None:
        self.runs_begun += 1
        restarts, run, for_files, self._is_outdated = self._restarts, made, list[bytes](), True
        for row in range(made.first, len(made.fixes)):
            if skipped_s := self._wait_for(made.elapsed_s[row]) or self._catch_up(made, row):
                made = replace(made, fixes=shifted(made.fixes, made.fixes.utc_ns + skipped_s * NS))
                self._is_outdated = True
            # What was computed before a restart is lost with it.
            is_lost = restarts != self._restarts and self.schedule.is_paced and made.fixes.source == "computed"
            if self.is_stopping or is_lost or self.playlist.seek_s is not None:
                return
            if self._is_outdated:
                run, self._is_outdated = replace(made, fixes=self._overruled(made.fixes)), False
                for_files = self.make.write(run.fixes) if self.files else []
            step_s = self.playlist.stopwatch.step_s
            if self.files:
                data, span_s = for_files[row], self.schedule.real_s(step_s)
                self._write_files(self._file_line.fit(data, span_s, self._file_thinner.fit) if self.make.fit else data)
            if self.ports:
                self.make.see(run.fixes, row, run.elapsed_s[row], step_s)
                if self.make.is_due(run.elapsed_s[row]):
                    self._send(self.make.epoch(run.fixes, row), max(step_s, self.make.interval_s))
            self._tell_observers(run, row)

    def _wait_for(self, elapsed_s: float) -> int:
        """Wait until an epoch is due, and through any pause. Returns the seconds by which that outdates its time."""
        skipped_s = 0
        while True:
            if self.schedule.is_paced:
                self._wait_until(self.schedule.due_s(elapsed_s), True)
            elif self.origin.source.is_live:
                self._serve()
            else:
                self._let_readers_catch_up()
            if self.is_stopping or not self.is_paused:
                return skipped_s
            skipped_s += self._sit_out_pause()

    def _sit_out_pause(self) -> int:
        began_s = self._clock.monotonic()
        while self.is_paused and not self.is_stopping:
            self._wait_until(self._clock.monotonic() + _TURN_S)
        span_s = self._clock.monotonic() - began_s
        if not self._bears_the_present:
            self.schedule.delay(span_s)
            return 0
        self.schedule.delay(math.ceil(span_s))
        return self._skip(math.ceil(span_s))

    def _catch_up(self, run: Run, row: int) -> int:
        """After a suspend, the time has to jump to the present. Returns by how many seconds."""
        utc_s = run.fixes.utc_ns[row] / NS
        late_s = self.schedule.present_s() - utc_s
        if not (self._bears_the_present and self.schedule.speed == 1 and late_s > _MOST_BEHIND_S and utc_s > 0):
            return 0
        self.schedule.start_at(utc_s + int(late_s) - run.elapsed_s[row])
        return self._skip(int(late_s))

    def _skip(self, whole_s: int) -> int:
        self.playlist.skip(whole_s)
        if self.origin.pilot and not self.playlist.present_s:
            self.origin.pilot.skip(whole_s)
            self.playlist.stopwatch.splice()
        return whole_s

    def _send(self, data: bytes, interval_s: float) -> None:
        if self.make.fit:
            data = self.uart.fit(data, self.schedule.real_s(interval_s), self.make.fit)
        while not self.make.fit and self.uart.backlog_s > 2 * _TURN_S and not self.is_stopping:
            self._wait_until(self._clock.monotonic() + _TURN_S)
        self._to_ports(data)
        self.epochs_sent, self.last_run_sent = self.epochs_sent + 1, self.runs_begun

    def _to_ports(self, data: bytes) -> None:
        now_s = self._clock.monotonic()
        if not self.uart.queued_bytes:
            for port in self.ports:
                port.begin_epoch(now_s)
        self.uart.put(data, now_s)

    def _write_files(self, data: bytes) -> None:
        for file in self.files:
            file.write(data)

    def _tell_observers(self, run: Run, row: int) -> None:
        for observe in self.after_epoch:
            observe(run, row)

    def _wait_until(self, due_s: float, ends_at_a_pause: bool = False) -> None:
        self._serve()
        while not self.is_stopping and (left_s := due_s - self._clock.monotonic()) > 0:
            if ends_at_a_pause and self.is_paused:
                break
            self._clock.sleep(min(left_s, _TURN_S))
            if left_s > _TURN_S:
                self._serve()
        self.uart.run(self._clock.monotonic())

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
        self.uart.run(now_s)
        for port in self.ports:
            self.hosts.hear(port.serve(now_s))
        self.hosts.answer(now_s)
        for serve in self.each_turn:
            serve(now_s)
        self._follow_the_settings()

    def _follow_the_settings(self) -> None:
        self.origin.firmware.use_only(self.make.systems)
        if pilot := self.origin.pilot:
            pilot.set_interval(self.make.interval_s)
            if self._is_controlled or self.schedule.is_paced:
                at_once = _LEAD_S / 3 * self.schedule.speed / self.playlist.stopwatch.step_s
                pilot.epochs_at_once = 1 if self._is_controlled else math.ceil(at_once)
        # The acknowledgement still leaves at the old rate.
        if self.make.baud != self.uart.baud and not self.uart.queued_bytes:
            self.uart.baud = self.make.baud
            for port in self.ports if self.uart.baud else ():
                port.set_baud(self.uart.baud or 0)

    def _restart(self, kind: Restart) -> None:
        self._restarts += 1
        self.origin.firmware.restart(kind)
        if self._restarts <= _MOST_RESTARTS_TOLD:
            self.hosts.tell(f"a host asked for a {kind} restart")
