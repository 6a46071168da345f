"""The programs at the other end of the ports: their commands wait in turn, and what they change is told."""

from collections import deque
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

from protocol.stream.framing import RTCM3, Framer
from receiver.addresses import Warn
from receiver.device.makes.make import Listener, Make
from receiver.ports.port import Heard, Host
from receiver.ports.uart import Uart

_COMMANDS_A_TURN = 16
# A driver may send its whole configuration at once. What comes beyond this is dropped, as by a full buffer.
_MOST_WAITING = 512
_MOST_CHANGES_TOLD, _MOST_LOGGED = 200, 10_000


class Hosts:
    """The hosts' commands. Hosts take turns, a command each, so that one that floods its port delays no other."""

    def __init__(self, make: Make, uart: Uart, tell: Warn, correct: Callable[[bytes], None], keeps_a_log: bool) -> None:
        self.log = deque[bytes](maxlen=_MOST_LOGGED if keeps_a_log else 0)
        """Each UBX frame and sentence that a host has sent."""
        self._make, self._uart, self._tell, self._correct = make, uart, tell, correct
        self._readers: WeakKeyDictionary[Host, tuple[Listener, Framer]] = WeakKeyDictionary()
        self._waiting: dict[Host, deque[Any]] = {}
        self._told, self._changes, self._has_refused = make.describe(), 0, False

    def hear(self, heard: Heard, now_s: float) -> None:
        """Take what has arrived. Corrections do not wait their turn, since they grow old."""
        for host, data in heard:
            if host not in self._readers:
                self._readers[host] = self._make.listener(), Framer()
            listen, framer = self._readers[host]
            for kind, _, frame in framer.feed(data):
                if kind == RTCM3:
                    self._take_correction(frame, host, now_s)
                else:
                    self.log.append(frame)
            if commands := listen(data):
                waiting = self._waiting.setdefault(host, deque())
                waiting += commands[: _MOST_WAITING - len(waiting)]

    def _take_correction(self, frame: bytes, host: Host, now_s: float) -> None:
        if (reply := self._make.take_correction(frame)) is not None:
            self._correct(frame)
            self._uart.put(reply * self._uart.has_room_for_a_reply, now_s, host)
        elif not self._has_refused:
            self._has_refused = True
            self._tell("a host sends RTCM, which is ignored, since the port's input protocols do not include it")

    def answer(self, now_s: float) -> bool:
        """Carry out some of the commands that wait, and return whether more could be at once."""
        if not self._waiting:
            return False
        for _ in range(_COMMANDS_A_TURN):
            if self._waiting and self._uart.has_room_for_a_reply:
                host = next(iter(self._waiting))
                waiting = self._waiting.pop(host)
                self._uart.put(self._make.obey(waiting.popleft()), now_s, host)
                if waiting:
                    self._waiting[host] = waiting
        self.tell_changes("a host")
        return bool(self._waiting) and self._uart.has_room_for_a_reply

    def tell_changes(self, who: str) -> None:
        """Say what is set otherwise than when this was last called."""
        settings = self._make.describe()
        for name, value in settings.items():
            if value != self._told[name] and self._changes < _MOST_CHANGES_TOLD:
                self._changes += 1
                self._tell(f"{who} set {name} to {value}" + "; no more is told" * (self._changes == _MOST_CHANGES_TOLD))
        self._told = settings
