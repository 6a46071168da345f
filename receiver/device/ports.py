"""What all ports share. No call to a port ever waits for the other end."""

from protocol.nmea.commands import Command

READ_BYTES = 4096
"""Read from a host in one turn, so that a flood costs a bounded time."""


class Port:
    """A destination that is fed in real time."""

    name = ""

    def begin_epoch(self, now_s: float) -> None:
        """Called between two epochs' data, where a port may drop what has gone stale."""

    def send(self, data: bytes) -> None:
        """Queue bytes, and pass on what the other end takes."""
        raise NotImplementedError

    def serve(self, now_s: float) -> list[Command]:
        """Pass on more, and return the commands that have arrived."""
        return []

    def is_behind(self, now_s: float) -> bool:
        """Whether a reader that is keeping up has yet to take what was sent, or the first is still awaited."""
        return False

    def set_baud(self, baud: int) -> None:
        """Follow a change of the line's speed."""

    def status(self) -> str:
        """A few words for the status screen."""
        return ""

    def close(self) -> None:
        """Give the port back."""
