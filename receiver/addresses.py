"""The spellings of inputs and destinations, and plain words for what goes wrong with them."""

import errno
import os
import re
from collections.abc import Callable
from typing import NamedTuple

DEFAULT_BAUD = 9600
LOOPBACK = "127.0.0.1"
_SERIAL_DEVICE = re.compile(r"/dev/(?:tty|cu\.|pts/|rfcomm).+|COM\d+")
_OWN_STREAMS = ("/dev/std", "/dev/fd/", "/proc/")
_BUSY = "the port is busy. Stop the program that holds it, such as gpsd or ModemManager"
_NO_DEVICE = "no such device. Check the cable, and list the ports with `python -m serial.tools.list_ports`"
_REMEDIES = {
    ("serial", errno.ENOENT): _NO_DEVICE,
    ("serial", errno.EACCES): "permission denied. Join the group that owns the device, usually dialout",
    ("serial", errno.EBUSY): _BUSY,
    ("serial", errno.EAGAIN): _BUSY,
    ("tcp", errno.EADDRINUSE): "the port is in use. Stop the program that holds it, or choose another",
    ("tcp", errno.EACCES): "permission denied. Choose a port above 1023",
    ("tcp", errno.EADDRNOTAVAIL): "this machine has no such address. Leave the host out to listen on loopback",
    ("tcp", errno.ECONNREFUSED): "the connection was refused. Check that the source is running on that port",
    ("file", errno.ENOENT): "no such file or folder",
    ("file", errno.EISDIR): "it is a folder, not a file",
    ("file", errno.EACCES): "permission denied. Check who owns it and its folder",
    ("file", errno.ENOSPC): "the disk is full. Free some space, or write elsewhere",
}

Warn = Callable[[str], None]
"""Takes a line for the user."""


class DeviceError(Exception):
    """A port or an output cannot be used. The message is one line: which, why, and the remedy."""


class Address(NamedTuple):
    """`scheme` is `-`, `file`, `pty`, `serial`, `tcp` or `udp`; `number` is a baud rate or a port."""

    scheme: str
    place: str = ""
    number: int = 0

    def __str__(self) -> str:
        if self.scheme in ("tcp", "udp"):
            return f"{self.scheme}:{f'[{self.place}]' if ':' in self.place else self.place}:{self.number}"
        return self.place if self.scheme == "file" else f"{self.scheme}:{self.place}".rstrip(":")


def parse_address(text: str, is_input: bool) -> Address:
    """Raises ValueError, with the right spelling, for a wrong one."""
    scheme, colon, rest = text.partition(":")
    if text == "-":
        return Address("-")
    if scheme == "pty" and not is_input:
        return Address("pty", rest)
    if scheme == "serial" and colon:
        device, at, baud = rest.partition("@")
        if not device or (at and not (baud.isdecimal() and 0 < int(baud) <= 100_000_000)):
            raise ValueError(f"{text} should be serial:DEVICE or serial:DEVICE@BAUD")
        return Address("serial", device, int(baud or 0))
    if scheme in ("tcp", "udp") and colon:
        if scheme == "udp" and is_input:
            raise ValueError("udp: is only a destination; read from tcp:HOST:PORT, serial:DEVICE, a path or -")
        host, _, port = rest.removeprefix("//").rpartition(":")
        is_server = scheme == "tcp" and not is_input
        if not (port.isdecimal() and (0 if is_server else 1) <= int(port) < 65_536 and (host or is_server)):
            raise ValueError(
                f"{text} should be {'tcp:PORT or ' * is_server}{scheme}:HOST:PORT, with a port up to 65535"
            )
        return Address(scheme, host.strip("[]") or LOOPBACK, int(port))
    if not text:
        raise ValueError("the path is empty")
    if _SERIAL_DEVICE.fullmatch(
        text if text.startswith(_OWN_STREAMS) else os.path.realpath(text)
    ) or _SERIAL_DEVICE.fullmatch(text):
        raise ValueError(f"{text} is a serial device. Write serial:{text} or serial:{text}@BAUD")
    if not is_input and (text.isdecimal() or text in ("tcp", "udp", "serial")):
        raise ValueError(f"{text} is no destination. Write tcp:PORT or the like for a port, or ./{text} for a file")
    return Address("file", text)


def explain(error: Exception, scheme: str = "file") -> str:
    """The cause of a failure to open or write, with the remedy where there is a usual one."""
    code = getattr(error, "errno", None)
    if scheme == "serial" and "configure port" in str(error):
        return "it is not a serial port, or does not take that baud rate"
    usual = os.strerror(code) if code and code > 0 else getattr(error, "strerror", None) or str(error)
    return _REMEDIES.get((scheme, code or 0), usual)


def paths_of(*addresses: Address) -> list[str]:
    """The files among some addresses, and `-` for a standard stream."""
    return [address.place or "-" for address in addresses if address.scheme in ("file", "-")]
