"""The commit path, which is the same for every protocol."""

from __future__ import annotations

import os
from typing import Any

from ...mvcc import collection_index, modules
from ...mvcc.log.delta import WriteSet, encode_delta, live_versions, table_delta
from ...mvcc.log.records import DROPPED, LOADED, UPDATED
from ...mvcc.table import Row
from ...mvcc.view import View
from ...mvcc.write_batch import WriteBatch
from ...storage import buffer_tree, keys
from ...storage.backend import Item
from ...storage.records import pack, seal
from .group import GroupCommit
from .request import CommitRequest


def commit(request: CommitRequest, group: GroupCommit) -> None:
    """Commit a transaction, or raise Conflict. On return its commit is durable, and `request` has its number.

    Steps 2 to 4 run under the write lock, on whichever thread writes for the `group`. That write can be
    undone and tried again with other commits in between, and then repeats step 2 from where step 1 ended.
    """
    validation, message, token = request.validation, request.message, request.token
    view = validation.view

    # 1. Without the write lock, validate against the commits so far, and encode the edits as deltas.
    validation.catch_up(may_lag=True)
    encoded = _encode(view)
    crowded = [name for name in view.crowded() if request.control.may_renumber(name)]

    def under_write_lock(batch: WriteBatch) -> Item:
        # `encoded` serves once, as an offer or here. Clearing it frees memory before any checkpoint.
        deltas = encoded.copy() or _encode(view)
        encoded.clear()
        if batch.meta.last != view.snapshot.horizon or crowded:
            # 2. Validate against what has been committed since, in this batch too.
            newest = batch.newest()
            validation.check(newest)

            # 3. Replay the edits on the newest state, where a concurrent commit wrote near them. That settles
            #    their labels, path numbers and merges of adjacent text. Labels that are too long get shorter.
            for name in deltas:
                if name in crowded or view.must_replay(name, newest, validation.needs_replay):
                    editor = view.replayed(name, newest)
                    if name in crowded:
                        editor.renumber()
                    deltas[name] = editor.delta()

        # 4. Append the deltas and a log record. The batch is then synced, with the rest of the group.
        return _append(batch, view, deltas, message, token)

    group.submit(request, under_write_lock, encoded)


def _encode(view: View) -> dict[str, bytes]:
    return {name: editor.delta() for name, editor in view.editors.items()}


def _append(
    batch: WriteBatch, view: View, deltas: dict[str, bytes], message: str | None, token: str | None
) -> Item:
    """Write a transaction's loads and drops, its deltas and its log record, which is returned."""
    for load in filter(None, view.replaced.values()):
        load.require_whole(batch.kv)
    batch.is_appending = True
    documents: list[list[Any]] = []
    payloads = {}
    if view.replaced:
        documents, payloads[keys.CATALOG_DOCUMENT] = _replace_documents(batch, view)
    loaded = {name: document for name, document, action in documents if action == LOADED}
    for name, payload in deltas.items():
        document = loaded.get(name) or view.tree(name).document
        payloads[document] = payload
        documents.append([name, document, UPDATED])
    record = batch.next_commit(message, token, documents)
    if view.module_changes:
        payloads[keys.CATALOG_DOCUMENT] = modules.write(batch.kv, view.snapshot, view.module_changes)
        record = record._replace(modules=modules.namespaces_of(view.module_changes))
    if record.time == batch.meta.time + 1:
        # `GroupCommit._is_decided` knows a commit by its record's bytes, which must differ from those of any
        # that takes its number. Commit times see to that, but while the clock lags the log a ticket must.
        record = record._replace(ticket=int.from_bytes(os.urandom(7)))
    return batch.append(record, payloads)


def _replace_documents(batch: WriteBatch, view: View) -> tuple[list[list[Any]], bytes]:
    """Publish a view's loads, and list what they and its drops replace as garbage.

    Returns what the log record says of each document, and the catalog's delta.
    """
    documents: list[list[Any]] = []
    rows: dict[bytes, Row | None] = {}
    catalog, postings = batch.newest().catalog(), bytearray()
    for name, load in view.replaced.items():
        if (row := catalog.get(name.encode())) is not None:
            key = keys.garbage(batch.meta.last + 1, row[0])
            batch.kv.put(key, seal(key, pack(None)))
            documents.append([name, row[0], DROPPED])
        rows[name.encode()] = None
        if load is not None:
            document = load.publish(batch)
            rows[name.encode()] = document, None
            documents.append([name, document, LOADED])
            postings += collection_index.enrol(batch.kv, document, name, load.postings)
    buffer_tree.push(batch.kv, postings)
    delta = table_delta(live_versions(catalog, rows), rows)
    return documents, encode_delta(WriteSet([], [], [], []), {keys.CATALOG: delta})
