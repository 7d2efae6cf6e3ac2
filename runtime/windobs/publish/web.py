"""The HTTP server: the status page, /status.json, /healthz and /metrics. Nothing can be changed."""

import json
from collections.abc import Sequence
from functools import partial
from http import HTTPStatus
from importlib.resources import files
from typing import Any, NamedTuple
from urllib.parse import parse_qs

import h11

from windobs.common.expiry import Expiries
from windobs.publish.feed import Feed
from windobs.publish.listener import BadClientError, Connection, Listener, Take
from windobs.publish.metrics import Metrics
from windobs.publish.snapshot import ServiceInfo
from windobs.publish.status import Status

IDLE_S = 30.0
MAX_REQUEST_BYTES = 16384

_FILES = {
    "/": ("index.html", "text/html"),
    "/status.css": ("status.css", "text/css"),
    "/status.js": ("status.js", "text/javascript"),
}
_HEADERS = [
    ("Allow", "GET, HEAD"),
    ("Cache-Control", "no-store"),
    ("Content-Security-Policy", "default-src 'self'; img-src data:"),
    ("X-Content-Type-Options", "nosniff"),
]


class Reply(NamedTuple):
    status: HTTPStatus
    media_type: str
    body: bytes


class WebServer:
    def __init__(
        self,
        feed: Feed,
        info: ServiceInfo,
        listeners: Sequence[Listener],
        restarts: int,
        expiries: Expiries,
    ) -> None:
        self._feed = feed
        self._status = Status(feed, info, listeners)
        self._metrics = Metrics(feed, info, listeners, restarts, expiries)
        folder = files("windobs.publish") / "static"
        self._files = {
            path: Reply(HTTPStatus.OK, media_type, (folder / name).read_bytes())
            for path, (name, media_type) in _FILES.items()
        }

    def serve(self, connection: Connection) -> Take:
        http = h11.Connection(h11.SERVER, max_incomplete_event_size=MAX_REQUEST_BYTES)
        return partial(self._take, http, connection)

    def _take(self, http: h11.Connection, connection: Connection, received: bytearray) -> bool:
        try:
            if not (request := _next_request(http, received)):
                return False
            if request.method not in (b"GET", b"HEAD"):
                _send(http, connection, _error(HTTPStatus.METHOD_NOT_ALLOWED), last=True)
            elif isinstance(http.next_event(), h11.EndOfMessage):
                reply = self._answer(request.target.decode())
                _send(http, connection, reply, head_only=request.method == b"HEAD")
            else:
                raise BadClientError("a request with a body")
        except h11.RemoteProtocolError as error:
            if http.our_state is h11.IDLE:
                _send(http, connection, _error(HTTPStatus(error.error_status_hint)), last=True)
            raise BadClientError("not an HTTP request within the size limit") from None
        if (http.our_state, http.their_state) == (h11.DONE, h11.DONE):
            http.start_next_cycle()
            connection.keep_for(IDLE_S)
        else:
            connection.transport.close()
        return True

    def _answer(self, target: str) -> Reply:
        path, _, query = target.partition("?")
        self._feed.current()
        if path == "/metrics":
            return Reply(HTTPStatus.OK, "text/plain; version=0.0.4", self._metrics.render())
        if path == "/healthz":
            status = HTTPStatus.OK if self._feed.has_data else HTTPStatus.SERVICE_UNAVAILABLE
            return _json(status, self._status.health())
        if path == "/status.json":
            try:
                after = float(parse_qs(query).get("after", ["0"])[0])
            except ValueError:
                return _error(HTTPStatus.BAD_REQUEST)
            return _json(HTTPStatus.OK, self._status.report(after))
        return self._files.get(path) or _error(HTTPStatus.NOT_FOUND)


def _next_request(http: h11.Connection, received: bytearray) -> h11.Request | None:
    """Give h11 one line at a time, so that a further request stays in `received`."""
    while received:
        size = received.find(b"\n") + 1 or len(received)
        http.receive_data(bytes(received[:size]))
        del received[:size]
        if isinstance(event := http.next_event(), h11.Request):
            return event
    return None


def _send(
    http: h11.Connection,
    connection: Connection,
    reply: Reply,
    *,
    head_only: bool = False,
    last: bool = False,
) -> None:
    headers = [
        ("Content-Type", f"{reply.media_type}; charset=utf-8"),
        ("Content-Length", str(len(reply.body))),
        *_HEADERS,
        *([("Connection", "close")] if last else []),
    ]
    head = h11.Response(status_code=reply.status, reason=reply.status.phrase, headers=headers)
    body = [] if head_only else [h11.Data(reply.body)]
    events = (head, *body, h11.EndOfMessage())
    connection.transport.write(b"".join(http.send(event) or b"" for event in events))


def _json(status: HTTPStatus, content: dict[str, Any]) -> Reply:
    return Reply(status, "application/json", json.dumps(content).encode() + b"\n")


def _error(status: HTTPStatus) -> Reply:
    return Reply(status, "text/plain", f"{status.phrase}\n".encode())
