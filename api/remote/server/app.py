"""The ASGI application: admit a request, read all of it, wait for its turn, and hand it to a thread.

Nothing reaches the engine until the whole request has arrived, so a link that breaks half-way leaves no
trace, and holds no lock or thread while it hangs.
"""

from __future__ import annotations

import asyncio
import tempfile
from contextlib import ExitStack, suppress
from typing import IO, Any, Final

from ....errors import StorageError
from ..faults import OVERLOADED
from ..values import Json
from . import history, operations, routes, watchdog
from .admission import SMALL_BODY, Admission
from .exchange import Exchange, Gone, Receive, Send
from .followers import Followers
from .guard import Guard, require_writer
from .media import Media, json_media, require_gzip, xml_media
from .openapi import description
from .operations import Request, Service, standing
from .preconditions import NOT_MODIFIED, UNTAGGED, Preconditions, preconditions_of
from .replies import NO_ROOM, OK, Reply, answer, failure, outcome, refusal
from .routes import Route
from .workers import Turns, Workers

_HEALTHY: Final = answer({"status": "ok"})


class Application:
    def __init__(self, service: Service, guard: Guard) -> None:
        self._service = service
        self.limits = service.limits
        self._guard = guard
        self._workers = Workers()
        self._transactions = Turns()
        self._keys = Turns()
        self._admission = Admission(self.limits)
        self._feed = asyncio.Lock()
        self.followers = Followers(service.db._handle, self._workers, self.limits.transactions)

    async def __call__(self, scope: Any, receive: Receive, send: Send) -> None:
        with suppress(asyncio.CancelledError):  # the server is stopping, and drops the connection
            await self._answer(Exchange(scope, receive, send, self.limits.stall_time))

    async def _answer(self, exchange: Exchange) -> None:
        try:
            with ExitStack() as held:
                reply = await self._serve(exchange, held)
        except Gone:
            return
        except Exception as error:
            reply = NO_ROOM if isinstance(error, MemoryError) else failure(error)
            if exchange.started:  # the connection is closed short, which the client notices
                return
        if reply is not None:
            await exchange.reply(reply)

    async def keep_watch(self) -> None:
        """End the transactions and statements whose time is up."""
        while True:
            await asyncio.sleep(min(0.5, self.limits.lease / 10))
            try:
                watchdog.interrupt_overdue()
                self._service.sessions.expire(self._transactions.__contains__)
            except Exception as error:  # such as a want of memory, which must not end the watch
                failure(error)

    def wind_down(self) -> None:
        self.followers.stop()

    async def _serve(self, exchange: Exchange, held: ExitStack) -> Reply | None:
        """The reply, unless it has been streamed."""
        self._guard.refuse_browsers(exchange.headers)
        if (exchange.method, exchange.path) == routes.HEALTH[:2]:
            return _untagged(_HEALTHY, preconditions_of(exchange.headers))
        may_write = self._guard.may_write(exchange.headers)
        exchange.require_utf8()
        if exchange.method == "OPTIONS":
            return Reply(204, b"", (routes.allow(exchange.path),))
        route, given = routes.find(exchange.method, exchange.path)
        if route is routes.OPENAPI:
            return _untagged(answer(description()), preconditions_of(exchange.headers))
        if route.writes:
            require_writer(may_write)
        if route.operation is history.follow:
            return await self._follow(exchange, await self._read(exchange, route, given, may_write, held))
        if (session := self._service.sessions.open.get(given.get("id", ""))) is None:
            held.enter_context(self._admission.place())
        elif may_write or not session.for_writer:
            exchange.on_progress = session.renew
        request = await self._read(exchange, route, given, may_write, held)
        if route.operation is operations.export:
            return await self._export(exchange, request)
        reply = await (self._in_transaction if "id" in given else self._alone)(route, request)
        return _untagged(reply, request.preconditions) if route.method == "GET" else reply

    async def _read(
        self, exchange: Exchange, route: Route, given: Json, may_write: bool, held: ExitStack
    ) -> Request:
        """The whole request. `given` has the fields of its path."""
        preconditions, media, upload = preconditions_of(exchange.headers), Media(), None
        if route.method == "POST":
            media = json_media(exchange.headers)
            body = await self._admission.hold(exchange.body(self.limits.body_size, "--max-body"), held)
            given = given | routes.checked(route, exchange.json_fields(body, media.charset))
            if preconditions is not None and "doc" not in given:
                raise preconditions.refuse_without_document()
        else:
            given = given | routes.checked(route, exchange.query_fields())
        if route.method == "PUT":
            media = xml_media(exchange.headers, has_encoding="encoding" in given)
            upload = await self._spool(exchange, held)
            if media.is_zipped:
                require_gzip(upload)
            if media.charset is not None:
                given["encoding"] = media.charset
            if preconditions is not None and preconditions.match is not None:
                given.setdefault("replace", True)  # it can only be true of a document that exists
        since, epoch = exchange.number(b"snaxdb-since"), exchange.number(b"snaxdb-epoch")
        key, fingerprint = (
            given.get("key") or exchange.key(),
            exchange.fingerprint(preconditions, media.charset),
        )
        priority = exchange.number(b"snaxdb-priority")
        return Request(
            self._service, may_write, given, key, since, epoch, fingerprint, upload, preconditions, priority
        )

    async def _alone(self, route: Route, request: Request) -> Reply:
        operation = route.operation
        assert operation is not None
        if request.key is None:
            return await self._workers.run(lambda: outcome(lambda: operation(request)))
        async with self._keys.take(request.key):
            return await self._workers.run(lambda: outcome(lambda: operation(request)))

    async def _in_transaction(self, route: Route, request: Request) -> Reply:
        """An open transaction's requests are always let in: others may be waiting for it to end."""
        sessions, id, operation = self._service.sessions, request.given["id"], route.operation
        if (session := sessions.open.get(id)) is not None:
            if operation is None and not session.committing:
                return standing("active")
            if operation is not None and session.for_writer:
                require_writer(request.may_write)
        async with self._transactions.take(id):
            if session is not None and id in sessions.open:
                if operation is None:
                    return standing("active")
                return await self._workers.run(
                    lambda: sessions.run(session, lambda: operation(request, session))
                )
            ending = await self._workers.run(lambda: sessions.ending(id))
        is_answer = operation in (None, operations.abort) or (
            operation is operations.commit and ending.status == "committed"
        )
        return standing(ending.status, ending.commit) if is_answer else ending.complaint

    async def _follow(self, exchange: Exchange, request: Request) -> Reply:
        """Followers take no place. A commit wakes them all, so they read the log in turn, on one thread."""
        if seconds := min(request.given.get("wait", 0), self.limits.statement_time):
            await self.followers.wait(request.given["since"], seconds, exchange.departure())
        async with self._feed:
            reply = await self._workers.run(lambda: outcome(lambda: history.follow(request)))
        return _untagged(reply, request.preconditions)

    async def _export(self, exchange: Exchange, request: Request) -> Reply | None:
        export = await self._workers.run(lambda: operations.export(request, has_body=not exchange.is_head))
        headers, chunks = ((b"etag", export.tag), (b"snaxdb-at", b"%d" % export.commit)), export.chunks
        if not export.is_modified:
            return Reply(NOT_MODIFIED, b"", headers)
        try:
            await exchange.stream_xml(
                headers, export.charset, lambda: self._workers.run(lambda: next(chunks, None))
            )
        except Exception:  # not when cancelled, as a thread may still be inside the generator then
            chunks.close()
            raise
        chunks.close()
        return None

    async def _spool(self, exchange: Exchange, held: ExitStack) -> IO[bytes]:
        """A large body waits on the store's disk, since the usual place for such files may be memory."""
        upload = held.enter_context(tempfile.SpooledTemporaryFile(SMALL_BODY, dir=self._service.folder))  # noqa: SIM115
        try:
            async for chunk in exchange.body(self.limits.load_size, "--max-load"):
                upload.write(chunk)
            upload.flush()
        except OSError as error:
            full = StorageError(f"the server cannot hold the upload: {error.strerror}")
            raise refusal(full, OVERLOADED) from error
        return upload


def _untagged(reply: Reply, preconditions: Preconditions | None) -> Reply:
    """The reply to a GET of something that has no ETag. An error outranks the preconditions."""
    if preconditions is None or reply.status != OK or preconditions.is_modified(UNTAGGED, None):
        return reply
    return Reply(NOT_MODIFIED, b"")
