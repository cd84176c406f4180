"""The one commit path. Under the store's write lock: validate, apply to the newest state, log, sync.

Threads that commit together share the sync: whichever gets its turn first commits for all who wait.
"""

from __future__ import annotations

import threading
import time
from collections import deque
from contextlib import suppress
from copy import copy
from typing import Any

from ..errors import Error, LimitError
from ..mvcc import checkpoint, vacuum
from ..mvcc.delta import Intent, encode_delta, table_delta
from ..mvcc.log import DROPPED, LOADED, UPDATED, Commit, Head
from ..mvcc.snapshot import Snapshot
from ..mvcc.store import Store
from ..mvcc.table import Row
from ..mvcc.view import View
from ..mvcc.writing import Newest, Writing
from ..storage import keys
from ..storage.kv import Batch, Item
from ..storage.records import pack, seal
from .validation import Clash, Validation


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
        self.number: int | None = None  # once that is known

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

    def commit(self, request: Request) -> int:
        """Returns the commit's number once it is durable. Raises Clash."""
        try:
            self._waiting.append(request)
            with self._turn:
                if request.failure is None and request.number is None and not self._is_stored(request):
                    self._lead(request)
        except BaseException:
            self._withdraw(request)
            with self._turn:  # another thread may be committing it, and its locks and pin must outlast that
                raise
        if request.failure is not None:
            raise request.failure
        assert request.entry is not None
        return keys.commit_of(request.entry[0])

    def _withdraw(self, request: Request) -> None:
        with suppress(ValueError):
            self._waiting.remove(request)

    def _is_stored(self, request: Request) -> bool:
        """The thread that took this request may have been interrupted on either side of its sync."""
        return request.entry is not None and self._store.kv.get(request.entry[0]) == request.entry[1]

    def _lead(self, own: Request) -> None:
        store, group = self._store, {own: None}

        def write(batch: Batch) -> Writing:
            while self._waiting:
                with suppress(IndexError):  # an interrupted thread withdraws its request
                    group[self._waiting.popleft()] = None
            writing = Writing(store, batch)
            _write_group(writing, list(group))
            return writing

        try:
            writing = store.kv.write(write)
        except Error as error:
            self._withdraw(own)  # the write may have failed before it began
            for request in group:
                request.failure = copy(error).with_traceback(error.__traceback__)
        else:
            store.journal.take_over(writing.journal)
            for request in group:
                if request.entry is not None:
                    request.number = store.last_made = keys.commit_of(request.entry[0])


def _write_group(writing: Writing, group: list[Request]) -> None:
    store, batch, head = writing.store, writing.batch, writing.stored
    replaced = [staged for request in group for staged in request.view.replaced.values()]
    if replaced or head.last % vacuum.EVERY + len(group) >= vacuum.EVERY:
        head = vacuum.step(
            store, batch, head, runs=sum(staged.held_bytes for staged in replaced if staged) // 100
        )
    for request in group:
        request.entry = request.failure = None
        newest = Newest(writing, head.last)
        try:
            deltas = _settle(request, newest)
        except (Clash, LimitError) as failure:  # nothing has been written for it, so the others can go on
            request.failure = failure
        else:
            head = _append(batch, head, request, deltas, newest)
            del deltas  # a checkpoint may need the room
    # A replaced document is freed only after a checkpoint, so a load or drop does not wait for one.
    if replaced or head.backlog > checkpoint.BACKLOG_BYTES:
        head = checkpoint.checkpoint(writing, head)
    if head != writing.stored:
        batch.put(*head.item())


def _settle(request: Request, newest: Snapshot) -> dict[str, bytes]:
    """Finish validation, and give the deltas as they apply to the newest state."""
    view, validation, deltas = request.view, request.validation, request.take_deltas()
    if newest.horizon == view.snapshot.horizon:
        return deltas
    validation.check(newest)  # not `advance`: if this write is undone, other commits take these numbers
    return {
        name: view.replayed(name, newest).delta()
        if view.must_replay(name, newest, validation.disturbed)
        else delta
        for name, delta in deltas.items()
    }


def _append(batch: Batch, head: Head, request: Request, deltas: dict[str, bytes], newest: Snapshot) -> Head:
    """Write a commit's deltas and its log record."""
    number, next_document = head.last + 1, head.next_document
    documents: list[list[Any]] = []
    catalog: dict[bytes, Row | None] = {}
    for name, staged in request.view.replaced.items():
        if (row := newest.catalog().get(name.encode())) is not None:
            key = keys.garbage(number, row[0])
            batch.put(key, seal(key, pack(None)))
            documents.append([name, row[0], DROPPED])
        catalog[name.encode()] = None
        if staged is not None:
            document = staged.publish(batch, next_document)
            next_document += document == next_document
            catalog[name.encode()] = document, None
            documents.append([name, document, LOADED])
    payloads = {}
    for name, payload in deltas.items():
        loaded = catalog.get(name.encode())
        document = loaded[0] if loaded else request.view.editors[name].tree.document
        payloads[document] = payload
        documents.append([name, document, UPDATED])
    if catalog:
        rows = {keys.CATALOG: table_delta(newest.catalog(), catalog, catalog)}
        payloads[keys.CATALOG_DOCUMENT] = encode_delta(Intent([], [], [], []), rows)

    now = max(time.time_ns() // 1000, head.time + 1)
    commit = Commit(number, now, request.message, request.token, documents)
    request.entry = commit.item()
    batch.put(*request.entry)
    entry = newest.journal.add(commit)
    backlog = head.backlog + len(request.entry[1])
    for document, payload in payloads.items():
        key = keys.delta(document, number)
        batch.put(key, record := seal(key, payload))
        newest.journal.keep(entry, document, record)
        backlog += len(payload)
    return Head(number, now, head.applied, backlog, head.floor, head.purged, next_document, head.history)
