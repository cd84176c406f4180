"""The one commit path. Under the store's write lock: validate, apply to the newest state, log, sync.

Threads that commit together share the sync: whichever gets its turn first commits for all who wait.
Processes share one through `offers`.
"""

from __future__ import annotations

import threading
import time
from collections import deque
from contextlib import suppress
from copy import copy
from typing import Any, Final

from ..errors import Error, LimitError, StorageError
from ..mvcc import checkpoint, vacuum
from ..mvcc.delta import Intent, encode_delta, table_delta, versions
from ..mvcc.log import DROPPED, LOADED, UPDATED, Commit, Head
from ..mvcc.store import Store
from ..mvcc.table import Row
from ..mvcc.view import View
from ..mvcc.writing import Newest, Writing
from ..storage import keys
from ..storage.kv import Batch, Item
from ..storage.noticeboard import new_ticket
from ..storage.records import pack, seal
from .offers import Offer, adopted_as, can_adopt, make_offer
from .validation import Clash, Validation

_COMPANY: Final = 16  # writes without a sign of another process, after which a process stops sharing
_REST: Final = 0.002  # the most seconds for which a thread gives way to the next write
_PATIENCE: Final = 8  # writes that may overtake a request before it goes straight for the write lock


class Request:
    """A transaction that wants to commit, and what became of it."""

    def __init__(self, view: View, validation: Validation, message: str | None, token: str | None) -> None:
        self.view = view
        self._deltas = self._encode()  # before the write lock is taken
        self.validation = validation
        self.message = message
        self.token = token
        self.failure: Exception | None = None
        self.entry: Item | None = None  # its log record, which counts only if it is found in the store
        self.number: int | None = None  # once it is known to be durable
        self.ticket: int | None = None  # while another process may have adopted it
        self.is_last = False  # of the requests that another thread wrote together
        self.checkpoint: Head | None = None  # one that its thread is to make afterwards

    def offer(self) -> Offer | None:
        return make_offer(self.validation, self._deltas, self.message, self.token) if self._deltas else None

    def take_deltas(self) -> dict[str, bytes]:
        """They may be large, so they are not kept: a write that is tried again encodes them again."""
        deltas, self._deltas = self._deltas or self._encode(), {}
        return deltas

    def _encode(self) -> dict[str, bytes]:
        return {name: editor.delta() for name, editor in self.view.editors.items()}


class Committer:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._waiting: deque[Request] = deque()
        self._turn = threading.Lock()
        self._last_in_line = threading.Lock()
        self._resting: threading.Lock | None = None
        self._company = 0  # above zero while other processes have been committing too

    def commit(self, request: Request) -> int:
        """Returns the commit's number once it is durable. Raises Clash.

        A plain lock would let a running thread in again and again, for a sync of its own each time, ahead
        of those that wait. So threads stand in line, each waiting for the place of the one before.
        """
        try:
            self._waiting.append(request)
            place = threading.Lock()
            with place:
                ahead, self._last_in_line = self._last_in_line, place
                with ahead, self._turn:
                    if request.failure is None and request.number is None and not self._is_stored(request):
                        self._lead(request)
                    rest = self._rest() if request.is_last else None
        except BaseException:
            self._withdraw(request)
            with self._turn:  # another thread may be committing it, and its locks and pin must outlast that
                self._recall(request)
                raise
        if rest is not None:
            rest.acquire(timeout=_REST)
        if request.checkpoint is not None:
            checkpoint.aside(self._store, request.checkpoint)
        if request.number is None:
            assert request.failure is not None
            raise request.failure
        return request.number

    def _rest(self) -> threading.Lock | None:
        """A lock that opens when the next write begins to sync, if one is due.

        Were the last thread of a group to run on at once, it would join that write, and then no thread
        would have anything to do during the sync.
        """
        self._resting = threading.Lock() if self._waiting else None
        if self._resting is not None:
            self._resting.acquire()
        return self._resting

    def _withdraw(self, request: Request) -> None:
        with suppress(ValueError):
            self._waiting.remove(request)

    def _is_stored(self, request: Request) -> bool:
        """The thread that took this request may have been interrupted on either side of its sync."""
        if request.entry is not None and self._store.kv.get(request.entry[0]) == request.entry[1]:
            request.number = keys.commit_of(request.entry[0])
        return request.number is not None

    def _lead(self, own: Request) -> None:
        store, group = self._store, {own: None}

        def write(batch: Batch) -> tuple[Writing, Head]:
            while self._waiting:
                with suppress(IndexError):  # an interrupted thread withdraws its request
                    group[self._waiting.popleft()] = None
            writing = Writing(store, batch)
            self._end_offer(own, writing)
            requests = [request for request in group if request.number is None]
            notices = store.notices.read() if requests and self._is_sharing() else []
            others = notices or writing.stored.last != store.last_made
            self._company = _COMPANY if others else max(self._company - 1, 0)
            head = _write_group(writing, requests, notices, self._company > 0)
            resting, self._resting = self._resting, None
            if resting is not None:
                resting.release()
            return writing, head

        try:
            try:
                if self._is_sharing() and self._queue(own):
                    return self._withdraw(own)
                writing, head = store.kv.write(write)
            finally:
                store.notices.clear()
        except Error as error:
            self._withdraw(own)  # the write may have failed before it began
            for request in group:
                request.failure = copy(error).with_traceback(error.__traceback__)
            if not self._recall(own):
                own.failure = StorageError(
                    f"{error}. Another process may have written this commit meanwhile; look for it in the log"
                )
        else:
            writing.share(head)
            if writing.stored.backlog <= checkpoint.BACKLOG_BYTES < head.backlog:
                own.checkpoint = head
            if (last := next(reversed(group))) is not own:
                last.is_last = True
            for request in group:
                if request.entry is not None and request.number is None:
                    request.number = keys.commit_of(request.entry[0])

    def _is_sharing(self) -> bool:
        """A process that does not sync has nothing to gain, and must not commit for one that does."""
        return self._company > 0 and self._store.kv.syncs

    def _queue(self, request: Request) -> bool:
        """Wait until this process may write, or until another has adopted the request, and say which."""
        store = self._store
        if offer := request.offer():
            request.ticket = new_ticket()
            store.notices.post(request.ticket, [*offer])
        last = request.validation.checked
        for _ in range(_PATIENCE):
            entered = store.notices.enter(last)
            seen, last = last, store.head().last
            if entered and last == seen:
                return False
            store.notices.leave(seen)
            if request.ticket is not None and (
                number := adopted_as(request.ticket, store.journal, seen, last)
            ):
                request.number, request.ticket = number, None
                return True
        return False

    def _end_offer(self, request: Request, writing: Writing) -> None:
        if request.ticket is not None:
            self._store.notices.withdraw(request.ticket)
            checked = request.validation.checked
            request.number = adopted_as(request.ticket, writing.journal, checked, writing.stored.last)
            request.ticket = None

    def _recall(self, request: Request) -> bool:
        """After a failure another process may still be adopting the request. Says if its fate is known."""
        self._store.notices.clear()
        if request.ticket is not None:
            with suppress(Error):
                self._store.kv.write(lambda batch: self._end_offer(request, Writing(self._store, batch)))
        return request.ticket is None


def _write_group(
    writing: Writing, group: list[Request], notices: list[tuple[int, Any]], company: bool
) -> Head:
    store, batch, head = writing.store, writing.batch, writing.stored
    if not group:
        return head
    replaced = [staged for request in group for staged in request.view.replaced.values()]
    if replaced or head.last % vacuum.EVERY + len(group) + len(notices) >= vacuum.EVERY:
        head = vacuum.step(
            store, batch, head, runs=sum(staged.held_bytes for staged in replaced if staged) // 100
        )
    for request in group:
        request.entry = request.failure = None
        try:
            deltas = _settle(request, writing, head)
        except (Clash, LimitError) as failure:  # nothing has been written for it, so the others can go on
            request.failure = failure
        else:
            head = _append(writing, head, request, deltas)
            del deltas  # a checkpoint may need the room
    for ticket, notice in notices:
        offer = Offer(*notice)
        if can_adopt(ticket, offer, writing.journal, head):
            documents = [[name, document, UPDATED] for name, document, _, _ in offer.documents]
            payloads = {document: payload for _, document, _, payload in offer.documents}
            commit = Commit(*_following(head), offer.message, offer.token, documents, ticket)
            head = _log(writing, head, commit, commit.item(), payloads)
    # A replaced document is freed only after a checkpoint, so a load or drop does not wait for one.
    if replaced or head.backlog > checkpoint.BACKLOG_BYTES * (2 if company else 1):
        head = checkpoint.checkpoint(writing, head)
    if head != writing.stored:
        batch.put(*head.item())
    return head


def _settle(request: Request, writing: Writing, head: Head) -> dict[str, bytes]:
    """Finish validation, and give the deltas as they apply to the newest state."""
    view, validation, deltas = request.view, request.validation, request.take_deltas()
    if head.last == view.snapshot.horizon:
        return deltas
    newest = Newest(writing, head.last)
    validation.check(newest)  # not `advance`: if this write is undone, other commits take these numbers
    return {
        name: view.replayed(name, newest).delta()
        if view.must_replay(name, newest, validation.disturbed)
        else delta
        for name, delta in deltas.items()
    }


def _append(writing: Writing, head: Head, request: Request, deltas: dict[str, bytes]) -> Head:
    """Write a request's loads and drops, its deltas and its log record."""
    documents: list[list[Any]] = []
    payloads = {}
    catalog: dict[bytes, Row | None] = {}
    if request.view.replaced:
        batch, stored = writing.batch, Newest(writing, head.last).catalog()
        for name, staged in request.view.replaced.items():
            if (row := stored.get(name.encode())) is not None:
                key = keys.garbage(head.last + 1, row[0])
                batch.put(key, seal(key, pack(None)))
                documents.append([name, row[0], DROPPED])
            catalog[name.encode()] = None
            if staged is not None:
                document = staged.publish(batch, head.next_document)
                head = head._replace(next_document=max(head.next_document, document + 1))
                catalog[name.encode()] = document, None
                documents.append([name, document, LOADED])
        rows = {keys.CATALOG: table_delta(versions(stored, catalog), catalog)}
        payloads[keys.CATALOG_DOCUMENT] = encode_delta(Intent([], [], [], []), rows)
    for name, payload in deltas.items():
        loaded = catalog.get(name.encode())
        document = loaded[0] if loaded else request.view.editors[name].tree.document
        payloads[document] = payload
        documents.append([name, document, UPDATED])
    commit = Commit(*_following(head), request.message, request.token, documents)
    request.entry = commit.item()
    return _log(writing, head, commit, request.entry, payloads)


def _following(head: Head) -> tuple[int, int]:
    """The next commit's number and time."""
    return head.last + 1, max(time.time_ns() // 1000, head.time + 1)


def _log(writing: Writing, head: Head, commit: Commit, item: Item, payloads: dict[int, bytes]) -> Head:
    """Write a commit's log record, which is `item`, and its deltas by document."""
    batch, journal = writing.batch, writing.journal
    batch.put(*item)
    entry, backlog = journal.add(commit), head.backlog + len(item[1])
    for document, payload in payloads.items():
        key = keys.delta(document, commit.number)
        batch.put(key, record := seal(key, payload))
        journal.keep(entry, document, record)
        backlog += len(payload)
    return Head(commit.number, commit.time, head.applied, backlog, *head[4:])
