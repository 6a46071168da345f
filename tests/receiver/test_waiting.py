"""Waiting, also the way that Windows has to."""

import socket
import sys
import threading
import time
from contextlib import closing

import pytest

from receiver.waiting import Inbox, Wait, Wall
from tests import rig


@pytest.mark.parametrize("platform", ["linux", "win32"])
def test_a_thread_ends_a_wait_through_a_socket(monkeypatch, platform):
    with closing(Inbox()) as inbox:
        monkeypatch.setattr(sys, "platform", platform)
        assert inbox.take() is None
        threading.Timer(0.05, inbox.put, ["news"]).start()
        Wall().wait(inbox.wait | Wait(until_s=time.monotonic() + 50))
        assert (inbox.take(), inbox.take()) == ("news", None)


def test_a_device_runs_where_only_sockets_can_be_selected(monkeypatch, virtual_gps):
    """The real `select` stands behind one that refuses, as Windows does, all that is no socket."""
    import select

    real, waits = select.select, []

    def of_sockets(readers, writers, errors, timeout_s):
        for descriptor in (*readers, *writers):
            socket.socket(fileno=descriptor).detach()
        waits.append(timeout_s)
        return real(readers, writers, errors, timeout_s)

    monkeypatch.setattr("receiver.waiting.sys", type("Windows", (), {"platform": "win32"}))
    monkeypatch.setattr(select, "select", of_sockets)
    gps = virtual_gps(at=rig.HOME, port="tcp", speed=10)
    with socket.create_connection(gps.address, 10) as link, link.makefile("rb") as lines:
        link.sendall(b"$PMTK000*32\r\n")
        assert next(line for line in lines if b"PMTK" in line).startswith(b"$PMTK001,0,3")
        assert next(line for line in lines if b"RMC" in line).split(b",")[2] == b"A"
        # On a busy machine it is behind at first, and so has nothing to wait for.
        next(line for line in lines if waits)
    assert waits
