"""What every connection and request has to pass, and the headers of every answer."""

import asyncio
import json
import math
import re
import secrets
from collections.abc import Collection
from typing import Any

from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol

from receiver.web.tiles import server_of

MOST_CONNECTIONS = 64
CONNECTION_S = 10.0
"""Each connection carries one request, and is cut off at this age, so that a stalled one keeps nothing for long."""
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([^:]+))(?::[0-9]+)?")


class RefusedError(Exception):
    """A request that is not carried out, with its HTTP status and a sentence for the user."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status

    def response(self) -> Response:
        """The answer that says so."""
        return as_json({"ok": False, "error": str(self)}, self.status)


def as_json(fields: dict[str, Any], status: int = 200) -> Response:
    """An answer. It is ASCII, since a file's name may not be valid Unicode."""
    return Response(json.dumps(fields, allow_nan=False, separators=(",", ":")), status, media_type="application/json")


def without_nan(value: Any) -> Any:
    """The same with None for each number that JSON does not have."""
    if isinstance(value, dict):
        return {name: without_nan(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(without_nan, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_token(request: Request, token: str) -> None:
    """Refuse a request that does not bear it."""
    if not secrets.compare_digest(request.headers.get("authorization", "").encode(), f"Bearer {token}".encode()):
        raise RefusedError(
            401, "The token is missing, or is another run's. Open the whole address that Sagnac printed, with its #."
        )


class Doorkeeper:
    """Limits the number and the age of connections. uvicorn itself would wait for a request's head for ever."""

    def __init__(self) -> None:
        self._open: dict[tuple[str, int], tuple[asyncio.Transport, asyncio.TimerHandle]] = {}

    def protocol(self) -> type[asyncio.Protocol]:
        """The class that uvicorn is to make for each connection."""
        connections, allow = self._open, self._allow

        class Connection(H11Protocol):
            def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
                super().connection_made(transport)
                if len(connections) < MOST_CONNECTIONS and self.client:
                    allow(self.client, transport, CONNECTION_S)
                else:
                    refusal = RefusedError(503, f"Sagnac has {MOST_CONNECTIONS} connections already. Close a page.")
                    head = b"HTTP/1.1 503 Service Unavailable\r\ncontent-type: application/json\r\n"
                    body = bytes(refusal.response().body)
                    transport.write(head + b"content-length: %d\r\n\r\n" % len(body) + body)
                    transport.close()

            def connection_lost(self, exc: Exception | None) -> None:
                if self.client in connections:
                    connections.pop(self.client)[1].cancel()
                super().connection_lost(exc)

        return Connection

    def extend(self, request: Request, span_s: float) -> None:
        """Give a request this much more time than the usual."""
        if request.client in self._open:
            transport, timer = self._open[request.client]
            timer.cancel()
            self._allow(request.client, transport, span_s + CONNECTION_S)

    def hang_up(self) -> None:
        """Cut every connection off."""
        for transport, _ in list(self._open.values()):
            transport.abort()

    def _allow(self, client: tuple[str, int], transport: asyncio.Transport, span_s: float) -> None:
        self._open[client] = transport, asyncio.get_running_loop().call_later(span_s, transport.abort)


class SameOrigin:
    """Refuses what another site has a browser send, also under a name that has been pointed at this machine."""

    def __init__(self, app: ASGIApp, hosts: Collection[str], tiles: str | None) -> None:
        self._app, self._hosts = app, hosts
        # Leaflet cancels a tile by giving it an empty image as a data: address.
        images = " ".join(["'self'", "data:", *([server_of(tiles)] if tiles else [])])
        policy = f"default-src 'self'; img-src {images}; object-src 'none'; base-uri 'none'; form-action 'none'"
        headers = {
            "content-security-policy": f"{policy}; frame-ancestors 'none'",
            "x-frame-options": "DENY",
            "x-content-type-options": "nosniff",
            # OpenStreetMap's tile policy asks for a Referer.
            "referrer-policy": "strict-origin",
            "cross-origin-resource-policy": "same-origin",
            "cache-control": "no-store",
            "connection": "close",
        }
        self._headers = [(name.encode(), value.encode()) for name, value in headers.items()]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *self._headers]
            await send(message)

        reason = self._why_foreign(Headers(scope=scope), scope["server"][0])
        app = RefusedError(403, reason).response() if reason else self._app
        await app(scope, receive, send_with_headers)

    def _why_foreign(self, headers: Headers, own_address: str) -> str | None:
        # The port may be any, since a tunnel changes it.
        match = _HOST.fullmatch(host := headers.get("host", "").lower())
        if not match or (match[1] or match[2]) not in (*self._hosts, own_address):
            return "The request names another host. Open the address that Sagnac printed."
        if headers.get("origin", f"http://{host}").lower() != f"http://{host}":
            return "The request comes from another site's page. Open the address that Sagnac printed."
        return None
