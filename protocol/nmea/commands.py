"""MediaTek's PMTK commands, from the host to the receiver."""

import re
from enum import IntEnum
from typing import NamedTuple

from protocol.nmea.sentences import sentence
from protocol.stream.checksums import nmea_checksum

MAX_COMMAND_BYTES = 255
_COMMAND = re.compile(rb"\$(PMTK(\d{3})((?:,[ -#%-)+-~]{0,240})?))\*([0-9A-Fa-f]{2})")


class Command(NamedTuple):
    """A command whose checksum holds."""

    number: int
    arguments: list[str]


class Result(IntEnum):
    """The flag of an acknowledgement."""

    INVALID = 0
    UNSUPPORTED = 1
    FAILED = 2
    DONE = 3


def acknowledgement(command: Command, result: Result) -> bytes:
    """The PMTK001 reply."""
    return sentence(f"PMTK001,{command.number},{result.value}")


class CommandReader:
    """A reader that picks commands out of whatever a host sends. It buffers at most one command's length."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[Command]:
        """The commands that `data` completes."""
        data, commands, end = self._rest + data, [], 0
        for match in _COMMAND.finditer(data):
            end = match.end()
            if nmea_checksum(match[1]) == int(match[4], 16):
                commands.append(Command(int(match[2]), match[3].decode().split(",")[1:]))
        self._rest = data[max(end, len(data) - MAX_COMMAND_BYTES) :]
        return commands
