"""The one commit path. Under the store's write lock: validate, apply to the newest state, log, sync.

Threads that commit together share the sync: whichever gets its turn first commits for all who wait.
"""

from __future__ import annotations

import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any

from ..errors import Error, LimitError
from ..mvcc import vacuum
from ..mvcc.flush import Changes, flush
from ..mvcc.log import DROPPED, LOADED, UPDATED, Commit, Head, Intent, read_head
from ..mvcc.snapshot import Snapshot
from ..mvcc.store import Store
from ..mvcc.view import View
from ..storage import keys
from ..storage.kv import Batch, Item
from ..storage.records import pack, seal
from .validation import Clash, Validation


class Request:
    """A transaction that wants to commit, and what became of it."""

    def __init__(self, view: View, validation: Validation, message: str | None, token: str | None) -> None:
        self.view = view
        self.validation = validation
        self.message = message
        self.token = token
        self.failure: Exception | None = None
        self.entry: Item | None = None  # its log record, which counts only if it is found in the store


class Committer:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._waiting: deque[Request] = deque()
        self._turn = threading.Lock()

    def commit(self, request: Request) -> int:
        """Returns the commit's number once it is durable. Raises Clash."""
        self._waiting.append(request)
        try:
            with self._turn:
                # The thread that took this request may have been interrupted on either side of its sync.
                if request.failure is None and not self._is_stored(request):
                    self._lead(request)
        except BaseException:
            with suppress(ValueError):
                self._waiting.remove(request)
            with self._turn:  # another thread may be committing it, and its locks and pin must outlast that
                raise
        if request.failure is not None:
            raise request.failure
        assert request.entry is not None
        return keys.commit_of(request.entry[0])

    def _is_stored(self, request: Request) -> bool:
        return request.entry is not None and self._store.kv.get(request.entry[0]) == request.entry[1]

    def _lead(self, own: Request) -> None:
        group = {own: None}

        def write(batch: Batch) -> None:
            with suppress(IndexError):
                while True:
                    group[self._waiting.popleft()] = None
            head = stored = read_head(batch)
            replaces = any(request.view.replaced for request in group)
            if replaces or head.last % vacuum.EVERY + len(group) >= vacuum.EVERY:
                held = sum(s.held_bytes for r in group for s in r.view.replaced.values() if s)
                head = vacuum.step(self._store, batch, head, runs=held // 100)
            for request in group:
                request.entry = request.failure = None
                head = _commit(self._store, batch, head, request)
            if head != stored:
                batch.put(*head.item())

        try:
            self._store.kv.write(write)
        except Error as error:
            for request in group:
                request.failure = error


def _commit(store: Store, batch: Batch, head: Head, request: Request) -> Head:
    view = request.view
    try:
        editors = view.editors
        newest = Snapshot(batch, head.last, store.runs)
        if head.last != view.snapshot.horizon:
            request.validation.advance(newest)
            disturbed = request.validation.disturbed
            editors = {
                name: view.replayed(name, newest) if view.must_replay(name, newest, disturbed) else editor
                for name, editor in editors.items()
            }
    except (Clash, LimitError) as failure:  # nothing has been written yet, so the others can go on
        request.failure = failure
        return head

    number, next_document = head.last + 1, head.next_document
    documents: list[list[Any]] = []
    catalog: Changes = {}
    for name, staged in view.replaced.items():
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
    for name, editor in editors.items():
        loaded = catalog.get(name.encode())
        document = loaded[0] if loaded else editor.tree.document
        flush(batch, store.runs, document, number, editor.rows.changes(), editor.intent())
        documents.append([name, document, UPDATED])
    if catalog:
        flush(
            batch, store.runs, keys.CATALOG_DOCUMENT, number, {keys.CATALOG: catalog}, Intent([], [], [], [])
        )

    now = max(time.time_ns() // 1000, head.time + 1)
    request.entry = Commit(number, now, request.message, request.token, documents).item()
    batch.put(*request.entry)
    return Head(number, now, head.floor, head.purged, next_document, head.history)
