"""History: the retained commit log, its length, and which commit was the newest at a given time."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Final, NamedTuple

from ..errors import SnapshotTooOldError, UsageError
from ..storage import keys
from ..storage.backend import RewoundError
from .log.records import LOADED, Commit, read_commits, too_old
from .store import Store
from .write_batch import WriteBatch, write

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_PAGE: Final = 256  # commits that are searched at a time


class LogEntry(NamedTuple):
    commit: int
    time: datetime
    message: str | None
    documents: dict[str, str]  # what it did to each: "update", "load" or "drop"


def entries(
    store: Store, limit: int | None, document: str | None = None, until: int | None = None
) -> list[LogEntry]:
    """Return the newest kept commits up to `until`, or those that touched a document, oldest first."""
    found: list[LogEntry] = []
    with store.pinning_history():
        meta = store.meta()
        oldest, last = max(meta.floor - 1, 0), meta.last if until is None else min(until, meta.last)
        limit = last if limit is None else limit
        while last > oldest and len(found) < limit:
            after = max(oldest, last - (limit if document is None else _PAGE))
            page = map(entry_of, read_commits(store.kv, after, last))
            found += reversed([entry for entry in page if document is None or document in entry.documents])
            last = after
    return found[:limit][::-1]


def entries_after(store: Store, after: int) -> Iterator[LogEntry]:
    """Yield the commits after one. It takes no pin, and raises at the first that vacuum has freed."""
    try:
        for commit in read_commits(store.kv, after, store.meta().last):
            after = commit.number
            yield entry_of(commit)
    except RewoundError:
        raise
    except SnapshotTooOldError:
        raise SnapshotTooOldError(
            f"commit {after + 1} has been vacuumed before it was followed; read the documents anew, follow "
            "from there, and raise `history` to keep more"
        ) from None


def time_of(store: Store, number: int) -> datetime | None:
    """Return a commit's time, or None if the log has no such commit."""
    key = keys.log(number)
    return (
        None if store.kv.get(key) is None else moment(next(read_commits(store.kv, number - 1, number)).time)
    )


def require_kept(store: Store, number: int, time: datetime | None) -> None:
    """Raise SnapshotTooOldError unless a commit that was followed is still the log's, as its time shows."""
    if number > store.meta().last or time_of(store, number) != time:
        raise SnapshotTooOldError(
            f"commit {number} was followed and is no longer in the log, as after a failover that lost it; "
            "read the documents anew, and follow from there"
        )


def commit_record(store: Store, number: int) -> Commit:
    require_commit(store.meta().last, number, first=1)
    return next(read_commits(store.kv, number - 1, number))


def require_commit(last: int, number: int, *, first: int = 0) -> int:
    """Return a commit's number, or raise UsageError if there has been no such commit."""
    if not first <= number <= last:
        raise UsageError(f"there is no commit {number}; they count from 1, and the newest is {last}")
    return number


def entry_of(commit: Commit) -> LogEntry:
    return LogEntry(commit.number, moment(commit.time), commit.message, _actions(commit))


def _actions(commit: Commit) -> dict[str, str]:
    """Return what a commit did to each document. One that it replaced, or loaded and edited, is a load."""
    loaded = {name: action for name, _, action in commit.documents if action == LOADED}
    return {name: action for name, _, action in commit.documents} | loaded


def moment(microseconds: int) -> datetime:
    return _EPOCH + timedelta(microseconds=microseconds)


def set_retention(store: Store, commits: int | None) -> None:
    def work(batch: WriteBatch) -> None:
        batch.meta = batch.meta._replace(history=commits)

    write(store, work)


def commit_at(store: Store, when: datetime) -> int:
    """Return the newest commit made at or before a time, which must have a time zone."""
    with store.pinning_history():
        meta = store.meta()
        kept = range(max(meta.floor, 1), meta.last + 1)
        earlier = bisect_right(kept, when, key=lambda n: moment(next(read_commits(store.kv, n - 1, n)).time))
    if not earlier and meta.floor:
        raise too_old(when.isoformat())
    return kept.start - 1 + earlier
