"""Writing a commit's row changes into the stored runs, and retiring the versions that they end."""

from __future__ import annotations

from ..storage import keys
from ..storage.kv import Batch
from ..storage.labels import END
from ..storage.records import damaged, seal
from ..storage.runs import Run, RunCache, fit
from .log import Intent, TableDelta, delta_item
from .snapshot import fetch_run
from .table import Row

Changes = dict[bytes, Row | None]

_SMALL_ROWS = 16  # a run that shrinks below this joins the next one


def flush(
    batch: Batch, cache: RunCache, document: int, commit: int, tables: dict[bytes, Changes], intent: Intent
) -> None:
    deltas = {
        name: _flush_table(batch, cache, keys.table(document, name), commit, changes)
        for name, changes in tables.items()
        if changes
    }
    batch.put(*delta_item(document, commit, intent, deltas))


def _flush_table(batch: Batch, cache: RunCache, prefix: bytes, commit: int, changes: Changes) -> TableDelta:
    def stored(key: bytes) -> Run:
        found = fetch_run(batch, cache, prefix, key + b"\0")
        if found is None:
            raise damaged(prefix + key, "is missing")
        return found[0]

    delta = TableDelta([], [])
    pending = sorted(changes, reverse=True)
    while pending:
        before = stored(pending[-1])
        run = before.copy()
        run.stamp = commit
        while pending and pending[-1] < run.high:
            key = pending.pop()
            row = changes[key]
            if (old := run.write(key, row, commit)) is not None:
                delta.retired.append([key, *old])
            if row is not None:
                delta.written.append([key, row[0]])
        if len(run.keys) < min(len(before.keys), _SMALL_ROWS) and run.high != END:
            batch.delete(prefix + run.high)
            run.extend(stored(run.high))
        for part, payload in fit(run):
            key = prefix + part.high
            record = seal(key, payload)
            batch.put(key, record)
            cache.put(key, record, part)
    return delta
