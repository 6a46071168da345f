"""What Windows does differently, on mocks of it."""

import errno
import io
import os
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest
import serial

from protocol.errors import InputError
from receiver.addresses import Address, DeviceError
from receiver.display.keys import keyboard
from receiver.inputs.sources import open_source
from receiver.ports.destinations import open_port
from receiver.ports.files import OutputFile, ReaderGoneError
from receiver.testing import VirtualGps


def test_a_second_character_is_read_only_after_the_first_half_of_a_special_key(monkeypatch):
    waiting = list("s\xe0Hq\0Mf")
    # Where the real one would block, `pop` raises.
    console = SimpleNamespace(kbhit=lambda: bool(waiting), getwch=lambda: waiting.pop(0))
    monkeypatch.setitem(sys.modules, "msvcrt", console)
    monkeypatch.setattr(sys, "platform", "win32")
    with keyboard() as typed:
        assert [typed(0)[0] for _ in range(6)] == ["s", "\xe0H", "q", "\xe0M", "f", ""]


def test_an_invalid_argument_means_a_closed_pipe_but_not_on_a_file(monkeypatch, tmp_path):
    class Refusing(io.FileIO):
        def write(self, data):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(io, "FileIO", Refusing)
    reading, writing = os.pipe()
    with open(reading), open(writing, "w") as pipe, monkeypatch.context() as patch:  # noqa: PTH123
        patch.setattr(sys, "stdout", pipe)
        with pytest.raises(ReaderGoneError), closing(OutputFile("-")) as file:
            file.write(b"data")
    with pytest.raises(DeviceError, match="Invalid argument"), closing(OutputFile(str(tmp_path / "a"))) as file:
        file.write(b"data")


@pytest.mark.parametrize(
    ("cause", "plain"),
    [
        ("FileNotFoundError(2, 'The system cannot find the file specified.', None, 2)", "no such device"),
        ("PermissionError(13, 'Access is denied.', None, 5)", "the port is busy"),
        ("OSError(22, 'The semaphore timeout period has expired.', None, 121)", r"The semaphore .* expired\.$"),
    ],
)
def test_a_com_port_that_does_not_open_gets_a_plain_line(monkeypatch, cause, plain):
    def fail(*_, **__):
        raise serial.SerialException(f"could not open port 'COM99': {cause}")

    monkeypatch.setattr(serial, "Serial", fail)
    with pytest.raises(DeviceError, match=f"^serial:COM99: {plain}"):
        open_port(Address("serial", "COM99"), None)
    with pytest.raises(InputError, match=f"^serial:COM99: {plain}"):
        open_source(Address("serial", "COM99"), print)


def test_a_virtual_gps_uses_tcp_where_there_is_no_pseudo_terminal(monkeypatch):
    monkeypatch.delattr(os, "openpty")
    with VirtualGps(at=(47, 8), speed=20) as gps, serial.serial_for_url(gps.url, timeout=10) as line:
        assert gps.path is None
        assert line.readline().startswith(b"$G")
    with pytest.raises(ValueError, match="pass port='tcp'"):
        VirtualGps(at=(47, 8), port="pty")
