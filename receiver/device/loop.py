"""The device's one loop: it waits for the next epoch or the next byte, whichever comes first."""

import math
from collections.abc import Callable

from receiver.waiting import AT_ONCE, LOOK_S, Inbox, Wait, Wall

Service = Callable[[float], Wait | None]
"""Does what it can at a monotonic time without blocking, and returns what it awaits next."""


class Loop:
    """An event loop. Ports, control, keys and displays are its services, and each is called in every turn."""

    def __init__(self, wall: Wall) -> None:
        self._wall, self._services, self._turned_s = wall, list[Service](), -math.inf
        self._alarm: Inbox[None] | None = None
        self.is_stopping = False

    def add(self, service: Service) -> None:
        """The last to be added is served first, so that the ports send at once what a command has queued."""
        self._services.insert(0, service)

    def stop(self) -> None:
        """End every wait. A signal handler or another thread may call this."""
        self.is_stopping = True
        if self._alarm:
            self._alarm.ring()

    def wait_until(self, due_s: Callable[[], float]) -> None:
        """Serve until a monotonic time, which a command may change meanwhile."""
        awaited = self._turn()
        while not self.is_stopping and self._wall.monotonic() < due_s():
            self._sleep(awaited | Wait(until_s=due_s()))
            # No turn comes between an epoch and its time.
            if self._wall.monotonic() < due_s():
                awaited = self._turn()

    def wait_while(self, holds: Callable[[float], bool], look_s: float = LOOK_S, most_s: float = math.inf) -> None:
        """Serve while something holds that no descriptor shows, such as a reader being behind."""
        give_up_s, awaited = self._wall.monotonic() + most_s, self._turn()
        while not self.is_stopping and self._turned_s < give_up_s and holds(self._turned_s):
            self._sleep(awaited | Wait(until_s=self._turned_s + look_s))
            awaited = self._turn()

    def sit_out(self, wait: Wait) -> None:
        """Serve once, and wait for this or for any service. Work that could go on at once is seldom interrupted."""
        if wait is not AT_ONCE:
            self._sleep(self._turn() | wait)
        elif self._wall.monotonic() - self._turned_s >= LOOK_S:
            self._turn()

    def close(self) -> None:
        """Give its sockets back."""
        if self._alarm:
            self._alarm.close()

    def _turn(self) -> Wait:
        awaited, self._turned_s = Wait(), self._wall.monotonic()
        for serve in self._services:
            awaited |= serve(self._turned_s) or Wait()
        return awaited

    def _sleep(self, wait: Wait) -> None:
        # Made only now, since a replay to a file never sleeps, and need not import sockets.
        self._alarm = self._alarm or Inbox()
        if not self.is_stopping:
            self._wall.wait(wait | self._alarm.wait)
