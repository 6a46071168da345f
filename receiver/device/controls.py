"""What a host can set with MediaTek's commands, and the replies that it gets."""

import math
from collections.abc import Callable, Collection

from protocol.nmea.commands import Command, Result, acknowledgement
from protocol.nmea.sentences import sentence
from receiver.device.uart import sentence_type
from receiver.firmware import Restart

_RESTARTS: dict[int, Restart] = {101: "hot", 102: "warm", 103: "cold", 104: "cold"}
_FACTORY_RESET = 104
_BAUD_RATES = (4800, 9600, 14_400, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600)
_SHORTEST_INTERVAL_MS, _LONGEST_INTERVAL_MS = 100, 10_000
# The fields of PMTK314. Each says in every how many fixes to send that sentence, up to 5; 0 is never.
_SENTENCE_FIELDS = {0: b"GLL", 1: b"RMC", 2: b"VTG", 3: b"GGA", 4: b"GSA", 5: b"GSV", 7: b"GST", 17: b"ZDA"}
_MAX_DIVISOR = 5
_STARTUP = sentence("PMTK011,MTKGPS") + sentence("PMTK010,001")
# Time tags jump by milliseconds.
_TOLERANCE_S = 0.02


class Controls:
    """The settings of the output. `restart` is called when the host asks for one."""

    def __init__(self, wanted: Collection[str] | None, baud: int | None, restart: Callable[[Restart], None]) -> None:
        self._wanted, self._default_baud, self._restart = wanted, baud, restart
        self._reset()

    def _reset(self) -> None:
        self.baud = self._default_baud
        self.interval_s = 0.0
        self._divisors: dict[bytes, int] | None = self._default_divisors()
        self._due_s: float | None = None
        self._fixes_sent = 0

    def _default_divisors(self) -> dict[bytes, int] | None:
        return None if self._wanted is None else {name.encode(): 1 for name in self._wanted}

    def select(self, data: bytes, elapsed_s: float) -> bytes | None:
        """The sentences of an epoch that are switched on, or None if the rate passes over this epoch."""
        due_s = elapsed_s if self._due_s is None else self._due_s
        if elapsed_s < due_s - _TOLERANCE_S:
            return None
        self._due_s = (due_s if elapsed_s - due_s < self.interval_s else elapsed_s) + self.interval_s
        self._fixes_sent += 1
        if self._divisors is None:
            return data
        due = {kind for kind, divisor in self._divisors.items() if divisor and (self._fixes_sent - 1) % divisor == 0}
        return b"".join(line for line in data.splitlines(keepends=True) if sentence_type(line) in due)

    def obey(self, command: Command) -> bytes:
        """Carry out a command, and return the reply."""
        if command.number in _RESTARTS:
            self._restart(_RESTARTS[command.number])
            if command.number == _FACTORY_RESET:
                self._reset()
            return acknowledgement(command, Result.DONE) + _STARTUP
        if command.number == 605:
            from importlib.metadata import version

            return sentence(f"PMTK705,Sagnac_{version('sagnac')},0000,Sagnac,1.0")
        setters = {
            0: lambda _: True,
            220: self._set_rate,
            300: self._set_rate,
            251: self._set_baud,
            314: self._set_sentences,
        }
        if command.number not in setters:
            return acknowledgement(command, Result.UNSUPPORTED)
        try:
            values = [float(argument) for argument in command.arguments if argument]
        except ValueError:
            return acknowledgement(command, Result.INVALID)
        if command.number and not (values and all(map(math.isfinite, values))):
            return acknowledgement(command, Result.INVALID)
        return acknowledgement(command, Result.DONE if setters[command.number](values) else Result.FAILED)

    def _set_rate(self, values: list[float]) -> bool:
        if is_allowed := _SHORTEST_INTERVAL_MS <= values[0] <= _LONGEST_INTERVAL_MS:
            self.interval_s, self._due_s = values[0] / 1000, None
        return is_allowed

    def _set_baud(self, values: list[float]) -> bool:
        if is_allowed := values[0] in (0, *_BAUD_RATES):
            self.baud = int(values[0]) or self._default_baud
        return is_allowed

    def _set_sentences(self, values: list[float]) -> bool:
        if values == [-1]:
            self._divisors = self._default_divisors()
            return True
        if is_allowed := all(value in range(_MAX_DIVISOR + 1) for value in values):
            self._divisors = {
                kind: int(values[place]) for place, kind in _SENTENCE_FIELDS.items() if place < len(values)
            }
            self._fixes_sent = 0
        return is_allowed
