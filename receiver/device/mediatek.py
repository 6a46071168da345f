"""A MediaTek module: what a host can set with PMTK commands, and the replies that it gets."""

import math
from collections.abc import Callable

from protocol.nmea.commands import Command, CommandReader, Result, acknowledgement
from protocol.nmea.sentences import sentence
from receiver.device.make import Dialect, Listener, Make
from receiver.firmware.core import Restart

_RESTARTS: dict[int, Restart] = {101: "hot", 102: "warm", 103: "cold", 104: "cold"}
_FACTORY_RESET = 104
_BAUD_RATES = (4800, 9600, 14_400, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600)
_SHORTEST_INTERVAL_MS, _LONGEST_INTERVAL_MS = 100, 10_000
# The fields of PMTK314. Each says in every how many fixes to send that sentence, up to 5; 0 is never.
_SENTENCE_FIELDS = {0: "GLL", 1: "RMC", 2: "VTG", 3: "GGA", 4: "GSA", 5: "GSV", 7: "GST", 17: "ZDA"}
_MAX_DIVISOR = 5
_STARTUP = sentence("PMTK011,MTKGPS") + sentence("PMTK010,001")


class MediaTek(Make):
    """Speaks NMEA, and obeys PMTK commands."""

    def __init__(self, dialect: Dialect, restart: Callable[[Restart], None]) -> None:
        super().__init__(dialect, restart)
        self._reset()

    def _reset(self) -> None:
        self.baud = self.dialect.baud
        self.set_interval(0)
        self._divisors: dict[str, int] | None = None
        self._fixes_sent = 0

    def listener(self) -> Listener:
        return CommandReader().feed

    def describe(self) -> dict[str, str]:
        divisors = (self._divisors or {}).items()
        chosen = (kind if divisor == 1 else f"{kind} (1 in {divisor})" for kind, divisor in divisors if divisor)
        return super().describe() | {
            "the sentences": "the usual" if self._divisors is None else ", ".join(chosen) or "none"
        }

    def sentences_due(self) -> frozenset[str] | None:
        count, self._fixes_sent = self._fixes_sent, self._fixes_sent + 1
        if self._divisors is None:
            return super().sentences_due()
        return frozenset(kind for kind, divisor in self._divisors.items() if divisor and count % divisor == 0)

    def obey(self, command: Command) -> bytes:
        if command.number in _RESTARTS:
            self.restart(_RESTARTS[command.number])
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
            self.set_interval(values[0] / 1000)
        return is_allowed

    def _set_baud(self, values: list[float]) -> bool:
        if is_allowed := values[0] in (0, *_BAUD_RATES):
            self.baud = int(values[0]) or self.dialect.baud
        return is_allowed

    def _set_sentences(self, values: list[float]) -> bool:
        if values == [-1]:
            self._divisors = None
            return True
        if is_allowed := all(value in range(_MAX_DIVISOR + 1) for value in values):
            self._divisors = {
                kind: int(values[place]) for place, kind in _SENTENCE_FIELDS.items() if place < len(values)
            }
            self._fixes_sent = 0
        return is_allowed
