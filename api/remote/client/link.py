"""The link to a server: a pool of connections, and sending a request again until it is answered.

Every request may be sent again. It either only reads, or gives the same answer twice, or carries a key by
which the server knows it.
"""

from __future__ import annotations

import json
import os
import re
import time
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Final, NamedTuple
from urllib.parse import urlencode, urlsplit

from ....errors import DisconnectedError, Error, InDoubtError, UsageError
from ..faults import OVERLOADED, STALE, decode_error
from ..values import Json
from .http import ReplyHead, Wire

if TYPE_CHECKING:
    import ssl

_UNKNOWN_REQUEST: Final = ("there is no such route", "this route has no field")  # as release 0.1 says
_MOST_IDLE: Final = 64
_LONGEST_PAUSE: Final = 0.25
_SLOWEST_LOAD: Final = 500_000  # bytes a second: the wait for a load's reply grows with its size

_dumps: Final = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class Message(NamedTuple):
    """A request. `id` is what `status` can be asked about if it gets no reply."""

    method: str
    path: str
    fields: Json | None = None
    headers: str = ""
    resend_headers: str = ""  # added once an earlier copy may have arrived
    upload: Callable[[], Iterable[bytes]] | None = None
    id: str | None = None
    wait: float = 0  # seconds for which the server may hold its reply back


class Stale(UsageError):
    """The transaction was resumed elsewhere, and the request was not applied."""


class Link:
    """Threads may share one. A forked child makes its own connections."""

    def __init__(self, url: str, token: str | None, timeout: float | None, retry_for: float) -> None:
        self._host, self._port, self._tls, authority, self._prefix = _parse(url)
        if token is not None and not re.fullmatch("[!-~]+", token):
            raise UsageError("a token is printable ASCII without spaces")
        self.url = url
        self.is_release_0_1 = False  # whether the server is, and so refuses what was added since
        self._headers = f"Host: {authority}\r\n" + (f"Authorization: Bearer {token}\r\n" if token else "")
        self._timeout = timeout
        self._retry_for = retry_for
        self.idle: list[Wire] = []
        self._process = os.getpid()
        self.is_closed = False
        weakref.finalize(self, _close_all, self.idle)

    def close(self) -> None:
        self.is_closed = True
        _close_all(self.idle)

    def call(self, message: Message) -> Json:
        """The reply's JSON. Raises the error that the server sent, or DisconnectedError."""
        patience = Patience(self, message.id)
        while True:
            try:
                with self.exchange(message, patience) as (head, body):
                    return self.content(head, b"".join(body), patience)
            except OSError as fault:
                patience.wait(fault)

    @contextmanager
    def exchange(self, message: Message, patience: Patience) -> Iterator[tuple[ReplyHead, Iterator[bytes]]]:
        """One attempt. Raises OSError."""
        lines = (
            f"{message.method} {self._prefix}/v1{message.path} HTTP/1.1\r\n{self._headers}{message.headers}"
        )
        if patience.sent:
            lines += message.resend_headers
        if message.upload is not None:
            lines += "Content-Type: application/xml\r\nTransfer-Encoding: chunked\r\n\r\n"
        elif message.fields:
            body = _dumps(message.fields)
            lines += f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n{body}"
        else:
            lines += "Content-Length: 0\r\n\r\n" if message.method == "POST" else "\r\n"
        wire, timeout = self._wire(), self._timeout
        try:
            patience.sent += 1
            wire.send(lines.encode(), timeout)
            if message.upload is not None:
                size = wire.send_chunks(message.upload())
                timeout = timeout and timeout + size / _SLOWEST_LOAD
            if message.wait:
                self._await_reply(wire, time.monotonic() + message.wait)
            head = wire.read_head(timeout)
            yield head, wire.read_body(head)
        finally:
            if len(self.idle) < _MOST_IDLE and not self.is_closed and wire.was_drained():
                self.idle.append(wire)
            else:
                wire.close()

    def content(self, head: ReplyHead, body: bytes, patience: Patience) -> Json:
        try:
            content = json.loads(body)
            if head.status == 200 and isinstance(content, dict):
                if (at := head.headers.get(b"snaxdb-at")) is not None:
                    content["at"] = int(at)
                return content
            error: Error = decode_error(content["error"])
        except (ValueError, LookupError, TypeError, RecursionError):
            if head.status >= 500:  # from a gateway, or a server that is stopping
                raise ConnectionError(f"the reply was HTTP {head.status}") from None
            raise self.stranger(head.status) from None
        if head.status == 408 or (head.status == OVERLOADED and patience.sent > 1):
            raise ConnectionError(str(error))  # this says nothing of what became of an earlier copy
        if self.is_release_0_1 and str(error).startswith(_UNKNOWN_REQUEST):
            raise self.outdated()
        if isinstance(error, InDoubtError) and patience.id:
            error = InDoubtError(f"{error}, or ask status(error.id)")
            error.id = patience.id
        raise Stale(str(error)) if head.status == STALE else error

    def stranger(self, status: int) -> UsageError:
        return UsageError(
            f"{self.url} does not answer as a snaxdb server does (HTTP {status}); check the URL"
        )

    def outdated(self) -> UsageError:
        return UsageError(f"{self.url} runs snaxdb 0.1, which cannot do this; upgrade the server")

    def _await_reply(self, wire: Wire, deadline: float) -> None:
        """Wait in short spells, between which `close` and, on Windows, Ctrl-C are noticed."""
        while (left := deadline - time.monotonic()) > 0 and not wire.has_arrivals(min(left, _LONGEST_PAUSE)):
            self._require_open()

    def _require_open(self) -> None:
        if self.is_closed:
            raise UsageError("the connection is closed; connect again")

    def _wire(self) -> Wire:
        self._require_open()
        if self._process != os.getpid():
            _close_all(self.idle)
            self._process = os.getpid()
        with suppress(IndexError):
            while not (wire := self.idle.pop()).is_reusable():
                wire.close()
            return wire
        return Wire(self._host, self._port, self._timeout, self._tls)


class Patience:
    """How long to go on trying one request. `sent` counts the copies that may have reached the server."""

    def __init__(self, link: Link, id: str | None) -> None:
        self.sent = 0
        self._link = link
        self.id = id
        self.renew()

    def renew(self) -> None:
        self._deadline: float | None = None
        self._pause = 0.0

    def wait(self, fault: OSError) -> None:
        """Pause before the next attempt, or raise DisconnectedError."""
        link, now = self._link, time.monotonic()
        if self._deadline is None:
            self._deadline = now + link._retry_for
        if now >= self._deadline or isinstance(fault, ValueError):  # which a certificate that fails is
            reason = "it timed out" if isinstance(fault, TimeoutError) else fault.strerror or fault
            advice = (
                "the request may have been applied or not, so ask status(error.id) once the link is back"
                if self.id and self.sent
                else "nothing was changed, so check the server and try again"
            )
            raise DisconnectedError(f"no answer from {link.url} ({reason}); {advice}", id=self.id) from fault
        time.sleep(min(self._pause * (0.5 + os.urandom(1)[0] / 510), self._deadline - now))
        self._pause = min(_LONGEST_PAUSE, 2 * self._pause + 0.01)


def with_fields(path: str, fields: Json) -> str:
    """Add the fields that are not None to a path's query string."""
    query = urlencode({field: value for field, value in fields.items() if value is not None})
    return f"{path}{'&' if '?' in path else '?'}{query}" if query else path


def _close_all(wires: list[Wire]) -> None:
    with suppress(IndexError):
        while True:
            wires.pop().close()


def _parse(url: str) -> tuple[str, int, ssl.SSLContext | None, str, str]:
    """The host, port, TLS context, `Host` header, and the path that a gateway puts before the routes."""
    try:
        parts = urlsplit(url)
        host, port = (parts.hostname or "").encode("idna").decode(), parts.port
    except ValueError:
        host = ""
    if not host or parts.scheme not in ("http", "https") or not re.fullmatch(r"[!-~]+", url):
        raise UsageError("a server's URL looks like http://127.0.0.1:8642, or starts with https://")
    if parts.username is not None or parts.query or parts.fragment:
        raise UsageError("a server's URL has no user, password or query; pass a token with token=")
    tls = None
    if parts.scheme == "https":
        import ssl

        tls = ssl.create_default_context()
    return host, (443 if tls else 80) if port is None else port, tls, parts.netloc, parts.path.rstrip("/")
