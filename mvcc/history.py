"""The kept past: how much of it there is, and which commit was the newest at a given time."""

from __future__ import annotations

from bisect import bisect_right
from datetime import UTC, datetime, timedelta
from typing import Final

from ..errors import SnapshotTooOldError
from .log import read_commits, read_head
from .store import Store

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)


def moment(microseconds: int) -> datetime:
    return _EPOCH + timedelta(microseconds=microseconds)


def set_retention(store: Store, commits: int | None) -> None:
    store.kv.write(lambda batch: batch.put(*read_head(batch)._replace(history=commits).item()))


def commit_at(store: Store, when: datetime) -> int:
    """The newest commit made at or before a time. A naive time is local."""
    when = when if when.utcoffset() is not None else when.astimezone()
    mark = store.pins.pin(0)  # holds vacuum still
    try:
        head = store.head()
        kept = range(max(head.floor, 1), head.last + 1)
        earlier = bisect_right(kept, when, key=lambda n: moment(next(read_commits(store.kv, n - 1, n)).time))
    finally:
        store.pins.release(mark)
    if not earlier and head.floor:
        raise SnapshotTooOldError(
            f"the state at {when.isoformat()} has been vacuumed; read a later one, and raise `history` to keep more"
        )
    return kept.start - 1 + earlier
