"""One HTTP request and its reply, over ASGI. A peer that stops sending or reading is dropped."""

from __future__ import annotations

import asyncio
import codecs
import hashlib
import json
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from typing import Any, Final
from urllib.parse import parse_qsl, unquote_to_bytes

from ....errors import LimitError, ParseError, UsageError
from ....storage.xmlin.decoding import decode_text
from ..values import Json
from . import routes
from .guard import declared_length
from .preconditions import NOT_MODIFIED, Preconditions
from .replies import OK, Header, Reply, refusal, too_large

Receive = Callable[[], Awaitable[Any]]
Send = Callable[[Any], Awaitable[None]]

_ALWAYS: Final = ((b"cache-control", b"no-store"), (b"x-content-type-options", b"nosniff"))
_KEY: Final = re.compile(rb"[!-~]{1,200}")
_MARKS: Final = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE
# Each line of these counts. Those of the first kind may also be repeated, which changes nothing.
_SETS: Final = frozenset({b"if-match", b"if-none-match", b"content-type"})
_LISTS: Final = frozenset({b"content-encoding", b"transfer-encoding"})


class Gone(Exception):
    """The peer is no longer there to be answered."""


class Exchange:
    """HEAD is served as GET, so that the two agree, and only here is its body left out."""

    def __init__(self, scope: Any, receive: Receive, send: Send, stall_time: float) -> None:
        self.is_head: bool = scope["method"] == "HEAD"
        self.method: str = "GET" if self.is_head else scope["method"]
        self.path: str = scope["path"]
        self.headers = _combined(scope["headers"])
        self.started = False  # whether a part of the reply has gone out
        self.on_progress: Callable[[], object] = lambda: None  # called for each piece of the body
        self._raw_path: bytes = scope["raw_path"]
        self._query: bytes = scope["query_string"]
        self._receive = receive
        self._send = send
        self._stall_time = stall_time
        self._digest = hashlib.blake2b(f"{self.method} {self.path!a} {self._query!r}".encode(), digest_size=8)

    def fingerprint(self, preconditions: Preconditions | None, charset: str | None) -> str:
        """A digest of the request as far as it has been read, with the headers that change its meaning."""
        if preconditions is None and charset is None:
            return self._digest.hexdigest()
        tags = [None if listed is None else sorted(listed) for listed in preconditions or ()]
        meaning = repr((self._digest.hexdigest(), tags, charset))
        return hashlib.blake2b(meaning.encode(), digest_size=8).hexdigest()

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

    def json_fields(self, body: bytearray, charset: str | None) -> Json:
        if self._query:
            raise UsageError("this route takes its fields in a JSON body, not in the query string")
        try:
            is_plain = charset is None and not body.startswith(_MARKS)
            text = body.decode() if is_plain else decode_text(bytes(body), charset)
            fields = json.loads(text) if body else {}
        except ParseError as error:  # whose remedy is one for XML
            raise UsageError(f"the body is not JSON: {error.message.partition(';')[0]}") from None
        except ValueError as error:
            raise UsageError(f"the body is not JSON in {(charset or 'utf-8').upper()}: {error}") from None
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
        headers = [*reply.headers]
        if reply.status not in (204, NOT_MODIFIED):
            headers += (b"content-type", reply.media_type), (b"content-length", b"%d" % len(reply.body))
        if reply.status == 401:
            headers.append((b"www-authenticate", b"Bearer"))
        await self._start(reply.status, headers)
        await self._send({"type": "http.response.body", "body": b"" if self.is_head else reply.body})

    async def stream_xml(
        self, own: Iterable[Header], charset: str, next_chunk: Callable[[], Awaitable[bytes | None]]
    ) -> None:
        headers = (
            (b"content-type", b"application/xml; charset=" + charset.encode()),
            (b"content-security-policy", b"sandbox; default-src 'none'"),  # a stored page must not run here
            (b"transfer-encoding", b"chunked"),
            *own,
        )
        await self._start(OK, headers)
        departure = asyncio.ensure_future(self.departure())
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

    async def departure(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass

    async def _start(self, status: int, headers: Iterable[Header]) -> None:
        self.started = True
        await self._send({"type": "http.response.start", "status": status, "headers": [*headers, *_ALWAYS]})


def _combined(lines: list[Header]) -> dict[bytes, bytes]:
    """The headers by name. Where dropping a line would change the request, the lines are joined."""
    headers = {name: value.rstrip(b" \t") for name, value in lines}
    if len(headers) < len(lines):
        for header in (_SETS | _LISTS) & headers.keys():
            values = [value.rstrip(b" \t") for name, value in lines if name == header]
            headers[header] = b", ".join(dict.fromkeys(values) if header in _SETS else values)
    return headers
