"""One HTTP request and its reply, over ASGI. A peer that stops sending or reading is dropped."""

from __future__ import annotations

import asyncio
import hashlib
import json
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from typing import Any, Final
from urllib.parse import parse_qsl, unquote_to_bytes

from ....errors import LimitError, UsageError
from ..values import Json
from . import routes
from .guard import declared_length
from .replies import Reply, refusal, too_large

Receive = Callable[[], Awaitable[Any]]
Send = Callable[[Any], Awaitable[None]]

_ALWAYS: Final = ((b"cache-control", b"no-store"), (b"x-content-type-options", b"nosniff"))
_KEY: Final = re.compile(rb"[!-~]{1,200}")


class Gone(Exception):
    """The peer is no longer there to be answered."""


class Exchange:
    def __init__(self, scope: Any, receive: Receive, send: Send, stall_time: float) -> None:
        self.method: str = scope["method"]
        self.path: str = scope["path"]
        self.headers: dict[bytes, bytes] = {name: value.rstrip(b" \t") for name, value in scope["headers"]}
        self.started = False  # whether a part of the reply has gone out
        self.on_progress: Callable[[], object] = lambda: None  # called for each piece of the body
        self._raw_path: bytes = scope["raw_path"]
        self._query: bytes = scope["query_string"]
        self._receive = receive
        self._send = send
        self._stall_time = stall_time
        self._digest = hashlib.blake2b(f"{self.method} {self.path!a} {self._query!r}".encode(), digest_size=8)

    @property
    def fingerprint(self) -> str:
        """A digest of the request, as far as it has been read."""
        return self._digest.hexdigest()

    def require_utf8(self) -> None:
        """Other bytes would all become U+FFFD, and two names would stand for one document."""
        try:
            unquote_to_bytes(self._raw_path + b"?" + self._query).decode()
        except UnicodeDecodeError:
            raise UsageError("the URL is not UTF-8; encode names as UTF-8 before escaping them") from None

    def key(self) -> str | None:
        key = self.headers.get(b"idempotency-key")
        if key is not None and not _KEY.fullmatch(key):
            raise UsageError("an Idempotency-Key is 1 to 200 printable ASCII characters, without spaces")
        return None if key is None else key.decode()

    def number(self, header: bytes) -> int | None:
        value = self.headers.get(header)
        if value is not None and not (value.isdigit() and len(value) < 16):
            raise UsageError(f"the header {header.decode().title()} must be a whole number")
        return None if value is None else int(value)

    def query_fields(self) -> Json:
        if not self._query:
            return {}
        pairs = parse_qsl(self._query.decode(errors="replace"), keep_blank_values=True)
        return {name: routes.from_text(name, text) for name, text in pairs}

    def json_fields(self, body: bytearray) -> Json:
        if self._query:
            raise UsageError("this route takes its fields in a JSON body, not in the query string")
        try:
            fields = json.loads(body.decode()) if body else {}
        except ValueError as error:
            raise UsageError(f"the body is not JSON in UTF-8: {error}") from None
        if not isinstance(fields, dict):
            raise UsageError("the body must be a JSON object")
        return fields

    async def body(self, most: int, flag: str) -> AsyncIterator[bytes]:
        """The body's chunks. One that is declared too large is refused before any of it is read."""
        size, more = 0, declared_length(self.headers) <= most
        while more:
            try:
                async with asyncio.timeout(self._stall_time):
                    message = await self._receive()
            except TimeoutError:
                raise refusal(LimitError(f"the body stalled for {self._stall_time:g} s"), 408) from None
            if message["type"] == "http.disconnect":
                raise Gone
            size += len(chunk := message.get("body", b""))
            if more := size <= most:
                self._digest.update(chunk)
                self.on_progress()
                yield chunk
                if not message.get("more_body"):
                    return
        raise refusal(too_large("the request's body", most, flag), 413)

    async def reply(self, reply: Reply) -> None:
        headers = [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(reply.body))]
        if reply.status == 401:
            headers.append((b"www-authenticate", b"Bearer"))
        await self._start(reply.status, headers)
        await self._send({"type": "http.response.body", "body": reply.body})

    async def stream_xml(self, commit: int, next_chunk: Callable[[], Awaitable[bytes | None]]) -> None:
        headers = (
            (b"content-type", b"application/xml; charset=utf-8"),
            (b"content-security-policy", b"sandbox; default-src 'none'"),  # a stored page must not run here
            (b"snaxdb-at", b"%d" % commit),
        )
        await self._start(200, headers)
        departure = asyncio.ensure_future(self._departure())
        try:
            while not departure.done() and (chunk := await next_chunk()) is not None:
                async with asyncio.timeout(self._stall_time):
                    await self._send({"type": "http.response.body", "body": chunk, "more_body": True})
            async with asyncio.timeout(self._stall_time):
                await self._send({"type": "http.response.body"})
        except TimeoutError:
            raise Gone from None
        finally:
            departure.cancel()

    async def _departure(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass

    async def _start(self, status: int, headers: Iterable[tuple[bytes, bytes]]) -> None:
        self.started = True
        await self._send({"type": "http.response.start", "status": status, "headers": [*headers, *_ALWAYS]})
