"""A client's reads: its cache of the records, and the exchanges that keep that up to date."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Final, NamedTuple

from ..backend import Item, RewoundError, closed_error
from ..interrupts import Poison, mutex
from .cache import TOP, Miss, RecordCache
from .client import Client
from .link import Link, Statement

BASE_TYPES: Final = "int8 int8 int8 bool"
LEASE_TYPES: Final = "int4 int8 int8 bytea float8"
_RECENT: Final = 0.05  # seconds

_POLL: Final = Statement("SELECT * FROM snaxdb_news($1, $2, $3, $4)", BASE_TYPES)
_RENEW: Final = Statement(
    "CALL snaxdb_exchange($1, $2, $3, $4, $5, $6, $7, $8, $9)", f"{BASE_TYPES} {LEASE_TYPES}"
)
_SCAN: Final = Statement(
    "SELECT * FROM snaxdb_scan($5, $6, $7, $8), snaxdb_news($1, $2, $3, $4)",
    f"{BASE_TYPES} bytea bytea int4 int4",
)
_BEFORE: Final = Statement(
    """SELECT last.*, news.* FROM snaxdb_news($1, $2, $3, $4) news LEFT JOIN (
           SELECT key, record FROM snaxdb_records WHERE key < $5 ORDER BY key DESC LIMIT 1) last ON true""",
    f"{BASE_TYPES} bytea",
)


class Position(NamedTuple):
    version: int
    nonce: int


class News(NamedTuple):
    """What `snaxdb_news` returns."""

    head: int
    head_nonce: int
    is_descendant: bool  # whether the head follows from the client's position
    is_listed: bool | None  # whether `changed` has all the keys written since
    has_others: bool | None  # whether another client wrote any
    changed: list[bytes] | None
    states: list[bytes | None] | None
    marks: list[bytes] | None
    ages: list[float] | None
    clock: float | None


class Replica:
    """A `Reader` for one line of descent of the store. Once that is lost, every call raises RewoundError.

    A read is as of `position`, which each exchange moves to the head. Only a thread that holds the reader's
    line moves it, so the news always starts where the cache stands.
    """

    def __init__(self, client: Client, on_loss: Callable[[], None]) -> None:
        self.position = Position(0, 0)
        self.is_lost = False
        self._client = client
        self._on_loss = on_loss
        self._cache, self._poison, self._mutex = RecordCache(), Poison(), mutex()
        self._asked = self._answered = -1e9  # when the latest exchange began and ended, by `perf_counter`

    def version(self) -> int:
        self.poll()
        return self.position.version

    def recent_version(self) -> int:
        age, trip = time.perf_counter() - self._answered, self._answered - self._asked
        return self.position.version if age < max(_RECENT, trip) else self.version()

    def poll(self, *, renew: bool = False) -> int | None:
        """Move to the head, and send the lease if need be. If it was sent, this returns the roles held.

        Threads that wait for the line share the next exchange.
        """
        client, arrived = self._client, time.perf_counter()

        def exchange(link: Link) -> int | None:
            asked, base = time.perf_counter(), self._base()
            if not (client.may_lease and (renew or client.lease.goes_along())):
                if self._asked <= arrived:
                    self.advance(link.call(_POLL, *base), asked)
                return None
            renewal, terms = client.renewal(True)
            held, _, *news = link.call(_RENEW, *base, *terms)
            client.lease.confirm(renewal, held)
            self.advance(news, asked)
            return int(held)

        return client.persist(client.reader, exchange)

    def get(self, key: bytes) -> bytes | None:
        items = self.range(key, key + b"\0", 1)
        return items[0][1] if items else None

    def seek(self, key: bytes) -> Item | None:
        items = self.range(key, TOP, 1)
        return items[0] if items else None

    def range(self, low: bytes, high: bytes, limit: int) -> list[Item]:
        def fetch(link: Link) -> list[Item]:
            asked, ahead = time.perf_counter(), self._cache.read_ahead()
            keys, records, reached, *news = link.call(_SCAN, *self._base(), low, high, limit, ahead)
            self.advance(news, asked)
            items = [*zip(keys or (), records or ())]
            wanted = [item for item in items[:limit] if item[0] < high]
            with self._mutex:
                cache = self._sound_cache()
                with self._poison:
                    cache.fill(low, reached or TOP, items, used=len(wanted))
            return wanted

        try:
            with self._mutex:
                return self._readable_cache().range(low, high, limit)
        except Miss:
            pass
        return self._client.persist(self._client.reader, fetch)

    def before(self, key: bytes) -> Item | None:
        def fetch(link: Link) -> Item | None:
            asked = time.perf_counter()
            last, record, *news = link.call(_BEFORE, *self._base(), key)
            self.advance(news, asked)
            item = None if last is None else (last, record)
            with self._mutex:
                cache = self._sound_cache()
                with self._poison:
                    cache.fill(last or b"", min(key, TOP), [item] if item else [], used=1)
            return item

        try:
            with self._mutex:
                return self._readable_cache().before(key)
        except Miss:
            pass
        return self._client.persist(self._client.reader, fetch)

    def clear_cache(self) -> None:
        with self._mutex:
            self._cache = RecordCache()

    def advance(
        self, reply: Sequence[Any], asked: float, own: Mapping[bytes, bytes | None] | None = None
    ) -> None:
        """Take in the news, which may follow a write of this client's `own`. The caller holds the line."""
        news, lease = News(*reply), self._client.lease
        # Locks kept no other client out, so transactions that rely on them must end.
        is_intruded = news.has_others and lease.is_sole_writer
        if self.position.version and (not news.is_descendant or is_intruded):
            self.is_lost = True
            self.require_descent()
        if news.clock is not None:  # first, so that no batch has a position that is newer than its marks
            lease.learn(news.marks or (), news.ages or (), news.clock)
        if news.head != self.position.version:
            with self._mutex:
                cache = self._cache = self._sound_cache() if news.is_listed else RecordCache()
                with self._poison:
                    for key, record in own.items() if own and news.is_listed else ():
                        cache.put(key, record)
                    for key, record in zip(news.changed or (), news.states or ()):
                        if record == b"":
                            cache.forget(key)
                        else:
                            cache.put(key, record)
                    self.position = Position(news.head, news.head_nonce)
        self._asked, self._answered = asked, time.perf_counter()

    def require_descent(self) -> None:
        if self.is_lost:
            self._on_loss()
            raise RewoundError(
                f"{self._client.url} no longer goes on from the state that was read, as after a failover "
                "that lost the newest commits, or a long outage; run the transaction again, as "
                "Database.run does"
            )

    def _base(self) -> tuple[int, int, int, bool]:
        """Return the arguments with which every exchange begins. Only a writer needs others' marks."""
        self.require_descent()
        client = self._client
        return client.lease.client, *self.position, client.may_lease and client.lease.roles > 0

    def _readable_cache(self) -> RecordCache:
        if self._client.is_closed:
            raise closed_error()
        if self.is_lost:
            raise Miss  # and the exchange says why
        return self._sound_cache()

    def _sound_cache(self) -> RecordCache:
        if self._poison.unfinished:
            self._cache = RecordCache()
            self._poison.unfinished = 0
        return self._cache
