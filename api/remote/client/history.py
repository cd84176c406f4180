"""The requests about history that need more than one call, or are made by a node."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Final

from ....errors import SnapshotTooOldError, UsageError
from ....mvcc.history import LogEntry
from ....mvcc.versions import NodeVersion
from ...history.feed import feed
from .. import past
from ..values import Json
from .link import Link, Message, with_fields

LONGEST_POLL: Final = 20.0  # seconds, well within the patience of most gateways


def get(link: Link, route: str, **fields: object) -> Json:
    return link.call(Message("GET", with_fields(route, fields)))


def follow(link: Link, since: int, timeout: float | None, longest: float) -> Iterator[LogEntry | None]:
    """Each request names the last commit that has arrived, so a lost reply skips and repeats none.

    It names that commit's time too, by which the server sees if a failover has given its number to another.
    """
    known, takes_time = None, False
    with suppress(SnapshotTooOldError):  # which the first entry raises
        start = get(link, "/follow", since=since)
        known, takes_time = start.get("since_time"), "since_time" in start  # only on PostgreSQL

    def fetch(after: int, seconds: float) -> Iterator[LogEntry]:
        nonlocal known
        fields = {"since": after, "wait": f"{seconds:.3f}", "since_time": known if takes_time else None}
        for entry in link.call(Message("GET", with_fields("/follow", fields), wait=seconds))["entries"]:
            known = entry["time"]
            yield past.decode_entry(entry)

    def entries() -> Iterator[LogEntry | None]:
        try:
            yield from feed(fetch, since, timeout, longest)
        except UsageError:
            if not link.is_closed:
                raise

    return entries()


def versions(link: Link, document: str, path: str, at: int) -> list[NodeVersion]:
    return [
        *map(past.decode_version, get(link, "/versions", document=document, path=path, at=at)["versions"])
    ]
