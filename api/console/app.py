"""The console's ASGI application: its files, and `POST /api/NAME` for each operation.

An operation's own failure, such as a wrong query or a conflict, is an answer for the page to show: it has
status 200 and an `error`. Only a request that the page would never send is refused with another status.

The database is open for reading. Each change opens a writable handle of its own, so a console that is left
open keeps out no server and no lock protocol.
"""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, Final, NamedTuple

from ... import __version__
from ...errors import BusyError, Error, LimitError, NotFoundError, UsageError
from ..cancellation import Stoppable, Stopped
from ..database import Database
from ..remote.faults import encode_error
from ..remote.server.admission import Admission
from ..remote.server.exchange import Exchange, Gone, Receive, Send
from ..remote.server.followers import Followers
from ..remote.server.guard import Guard
from ..remote.server.media import json_media
from ..remote.server.replies import Refusal, Reply, answer, explained, failure, refusal
from ..remote.server.settings import LOOPBACK, Limits
from ..remote.server.workers import Workers
from ..remote.values import Json
from ..transaction import Transaction
from . import browsing, querying, timeline
from .assets import PAGE, read_assets
from .fields import check_fields
from .sandbox.sandbox import Sandbox

Operation = Callable[..., Any]

_LIMITS: Final = Limits(statement_time=60.0)
_FOLLOW_SECONDS: Final = 25.0
_CHANGES: Final[dict[str, Operation]] = {"/api/update": querying.update, "/api/revert": timeline.revert}
_NO_TOKEN: Final = UsageError("the token is missing or wrong; open the whole URL that `snaxdb ui` printed")
_ONLY_WRITER: Final = "a program with a lock protocol is the only writer; make the change there, or wait"


class _Job(NamedTuple):
    name: bytes | None  # from the header Snaxdb-Job, by which the page can stop it
    deadline: float


class Console:
    def __init__(
        self,
        db: Database,
        open_writer: Callable[[], Database] | None,
        title: str,
        token: str,
        limits: Limits = _LIMITS,
    ) -> None:
        """Without `open_writer` the console is read-only. `title` names the database, without a password."""
        self.limits = limits
        self._db = db
        self._open_writer = open_writer
        self._title = title
        self._guard = Guard(LOOPBACK, token)
        self._assets = read_assets()
        self._workers = Workers()
        self._admission = Admission(limits)
        self._followers = Followers(db._handle, self._workers, limits.requests)
        self._jobs: dict[Stoppable, _Job] = {}
        self._sandbox = sandbox = Sandbox()
        results = querying.Results(db)
        self._reads: dict[str, Operation] = {
            "/api/about": self._about,
            "/api/documents": partial(browsing.documents, db),
            "/api/children": partial(browsing.children, db),
            "/api/node": partial(browsing.node, db),
            "/api/versions": partial(browsing.versions, db),
            "/api/query": results.run,
            "/api/page": results.page,
            "/api/plan": partial(querying.plan, db),
            "/api/log": partial(timeline.log, db),
            "/api/commit": partial(timeline.commit, db),
            "/api/diff": partial(timeline.diff, db),
        }
        self._moves: dict[str, Operation] = {  # which keep to their own time limit
            "/api/sandbox/state": sandbox.state,
            "/api/sandbox/reset": sandbox.reset,
            "/api/sandbox/add": sandbox.add,
            "/api/sandbox/step": sandbox.step,
        }
        self._waits: dict[str, Operation] = {"/api/follow": self._follow, "/api/stop": self._stop}
        self._operations = self._reads | _CHANGES | self._moves | self._waits

    async def __call__(self, scope: Any, receive: Receive, send: Send) -> None:
        exchange = Exchange(scope, receive, send, self.limits.stall_time)
        with suppress(asyncio.CancelledError, Gone):
            try:
                reply = await self._serve(exchange)
            except Gone:
                raise
            except Exception as error:
                reply = failure(error)
            await exchange.reply(reply)

    async def keep_watch(self) -> None:
        """Stop the jobs whose time is up."""
        while True:
            await asyncio.sleep(0.2)
            for stoppable, job in self._jobs.items():
                if time.monotonic() > job.deadline:
                    stoppable.stop()

    def wind_down(self) -> None:
        self._followers.stop()
        for stoppable in self._jobs:
            stoppable.stop()

    def close(self) -> None:
        self._sandbox.close()

    async def _serve(self, exchange: Exchange) -> Reply:
        self._guard.refuse_other_sites(exchange.headers)
        path = exchange.path
        if exchange.method == "GET" and path in self._assets:
            if path == PAGE:
                self._require_token(f"Bearer {exchange.query_fields().get('token')}".encode())
            return self._assets[path]
        self._require_token(exchange.headers.get(b"authorization", b""))
        if exchange.method != "POST" or (operation := self._operations.get(path)) is None:
            raise NotFoundError("the console has no such route")
        if path in _CHANGES and self._open_writer is None:
            raise refusal(UsageError("this console is read-only; start it without --readonly"), 403)
        with ExitStack() as held:
            held.enter_context(self._admission.place())
            charset = json_media(exchange.headers).charset
            body = await self._admission.hold(exchange.body(self.limits.body_size, "for any request"), held)
            check_fields(operation, given := exchange.json_fields(body, charset))
            try:
                return answer(await self._perform(exchange, partial(operation, **given)))
            except (Error, MemoryError, RecursionError) as error:
                return answer({"error": encode_error(explained(error, memory_flag=""))})

    def _require_token(self, authorization: bytes) -> None:
        try:
            self._guard.may_write({b"authorization": authorization})
        except Refusal:
            raise refusal(_NO_TOKEN, 401) from None

    async def _perform(self, exchange: Exchange, work: Operation) -> Any:
        if exchange.path in self._waits:
            return await work(exchange)
        if exchange.path in self._moves:
            return await self._workers.run(work)
        if exchange.path in _CHANGES:
            return await self._run_job(exchange, partial(self._commit, work))
        return await self._run_job(exchange, lambda stoppable: stoppable.run(work))

    async def _run_job(self, exchange: Exchange, work: Callable[[Stoppable], Json]) -> Json:
        """Do work on a thread, until it is done, the page stops it or leaves, or its time is up."""
        stoppable, seconds = Stoppable(), self.limits.statement_time
        self._jobs[stoppable] = job = _Job(exchange.headers.get(b"snaxdb-job"), time.monotonic() + seconds)

        def run() -> Json:
            try:
                return work(stoppable)
            except Stopped:
                why = f", as it took more than {seconds:g} s" if time.monotonic() > job.deadline else ""
                raise LimitError(f"it was stopped{why}; nothing was changed") from None

        departure = asyncio.ensure_future(exchange.departure())
        departure.add_done_callback(lambda _: stoppable.stop())
        try:
            return await self._workers.run(run)
        finally:
            departure.cancel()
            del self._jobs[stoppable]

    def _commit(self, change: Operation, stoppable: Stoppable) -> Json:
        """Make a change and commit it. The commit cannot be stopped, so the reply tells what is true."""
        assert self._open_writer is not None

        def attempt(tx: Transaction) -> Json:
            hint = stoppable.run(lambda: change(tx))
            return {"commit": tx.commit()} | ({"hint": hint} if hint else {})

        try:
            writer = self._open_writer()
        except BusyError:
            raise BusyError(_ONLY_WRITER) from None
        with writer:
            return writer.run(attempt)

    def _about(self) -> Json:
        return {
            "title": self._title,
            "version": __version__,
            "readonly": self._open_writer is None,
            "last": self._db.last_commit,
        }

    async def _follow(self, exchange: Exchange, *, since: int) -> Json:
        """Give the newest commit's number, as soon as it is not `since`, or after a while."""
        await self._followers.wait(since, _FOLLOW_SECONDS, exchange.departure())
        return {"last": await self._workers.run(lambda: self._db.last_commit)}

    async def _stop(self, _: Exchange, *, job: str) -> Json:
        named = [
            stoppable for stoppable, each in self._jobs.items() if each.name == job.encode("ascii", "replace")
        ]
        for stoppable in named:
            stoppable.stop()
        return {"stopped": len(named)}
