"""Ports on the network: a TCP server, and UDP."""

import socket
from contextlib import suppress
from dataclasses import dataclass, field

from receiver.addresses import Address
from receiver.ports.port import READ_BYTES, Heard, Port

# Beyond what the system buffers: some ten seconds of the longest epochs. A client further behind is dropped.
_MAX_BACKLOG_BYTES = 1 << 16
_SEND_BUFFER_BYTES = 1 << 15
_DATAGRAM_BYTES = 1400
_MAX_CLIENTS = 64
_FIRST_CLIENT_S = 2.0


@dataclass(eq=False)
class _Client:
    connection: socket.socket
    backlog: bytearray = field(default_factory=bytearray)
    has_begun: bool = False
    """A client's data starts with an epoch, not in the middle of one."""
    is_talking: bool = True

    def reply(self, data: bytes) -> None:
        self.backlog += data


class TcpServer(Port):
    """Feeds any number of clients, and hears each."""

    def __init__(self, address: Address, greeting: bytes = b"") -> None:
        family = socket.AF_INET6 if ":" in address.place else socket.AF_INET
        self._listener = socket.create_server((address.place, address.number), family=family)
        self._listener.setblocking(False)
        self._clients: list[_Client] = []
        self._greeting = greeting
        self._first_s, self._had_client = float("inf"), False
        self.number: int = self._listener.getsockname()[1]
        self.name = str(address._replace(number=self.number))

    def begin_epoch(self, now_s: float) -> None:
        for client in self._clients:
            client.has_begun = True

    def send(self, data: bytes) -> None:
        for client in list(self._clients):
            if client.has_begun:
                client.backlog += data
                self._flush(client)

    def serve(self, now_s: float) -> Heard:
        with suppress(OSError):
            self._accept()
        heard: Heard = []
        for client in list(self._clients):
            with suppress(OSError):
                if client.is_talking:
                    data = client.connection.recv(READ_BYTES)
                    # A client that has closed only its sending side still listens.
                    client.is_talking = bool(data)
                    heard += [(client, data)] if data else []
            self._flush(client)
        return heard

    def is_behind(self, now_s: float) -> bool:
        self._first_s = min(self._first_s, now_s)
        is_awaited = not self._had_client and now_s - self._first_s < _FIRST_CLIENT_S
        return is_awaited or any(client.backlog for client in self._clients)

    def status(self) -> str:
        return f"{len(self._clients)} client{'s' * (len(self._clients) != 1)}"

    def close(self) -> None:
        for client in self._clients:
            # Closing with unread input would reset the connection, and lose what is on its way to the client.
            with suppress(OSError):
                client.connection.recv(1 << 20)
            client.connection.close()
        self._listener.close()

    def _accept(self) -> None:
        connection, _ = self._listener.accept()
        if len(self._clients) >= _MAX_CLIENTS:
            connection.close()
            return
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        self._had_client = True
        self._clients.append(_Client(connection, bytearray(self._greeting)))

    def _flush(self, client: _Client) -> None:
        is_gone = False
        try:
            if client.backlog:
                del client.backlog[: client.connection.send(client.backlog)]
        except BlockingIOError:
            pass
        except OSError:
            is_gone = True
        if is_gone or len(client.backlog) > _MAX_BACKLOG_BYTES:
            client.connection.close()
            self._clients.remove(client)


class UdpSender(Port):
    """Sends each line of text as a datagram, as chart plotters expect, and other bytes as they come."""

    def __init__(self, address: Address, is_text: bool) -> None:
        self.name, self._is_text = str(address), is_text
        family, _, _, _, target = socket.getaddrinfo(address.place, address.number, type=socket.SOCK_DGRAM)[0]
        self._target: tuple[object, ...] = target
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        if family == socket.AF_INET:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        self._rest = b""

    def send(self, data: bytes) -> None:
        if self._is_text:
            *lines, self._rest = (self._rest + data).split(b"\n")
            datagrams = [line + b"\n" for line in lines]
        else:
            datagrams = [data[start : start + _DATAGRAM_BYTES] for start in range(0, len(data), _DATAGRAM_BYTES)]
        for datagram in datagrams:
            with suppress(OSError):
                self._socket.sendto(datagram, self._target)

    def close(self) -> None:
        self._socket.close()
