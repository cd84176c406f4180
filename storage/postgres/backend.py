"""The `Backend` of a PostgreSQL schema."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from typing import Final

from ...errors import BusyError, Error, NotFoundError, StorageError
from ..backend import CommitSlots, Item, KeyValueStore, Pins, PriorityQueue, RewoundError, ServerState
from . import schema
from .backup import read_all
from .client import Client
from .kv import PostgresStore
from .leases import EXCLUSIVE, SERVER, TICK, WRITER, Lease
from .link import Link, Statement
from .server_state import StoredServerState
from .url import Url
from .watch import HeadWatch

_ADMISSION_PAUSES: Final = 0, 0.02, 0.05  # the server needs a moment to notice a client's death
_SIZES: Final = Statement(
    """SELECT (SELECT sum(pg_total_relation_size(name)) FROM unnest($1::regclass[]) name)::bigint,
              (SELECT sum(octet_length(key) + octet_length(record)) FROM snaxdb_records)""",
    "text[]",
)
_IS_READ_ONLY: Final = Statement("SELECT current_setting('transaction_read_only')::boolean")


class PostgresBackend:
    scratch: str | None = None
    slots: CommitSlots | None = None  # a write that waits for its turn has been sent already

    def __init__(self, location: str, *, create: bool) -> None:
        """Connect, and look for a store in the connection's schema."""
        self._url = url = Url(location)
        self.location = str(url)
        self.on_rewind: Callable[[], None] = lambda: None
        self._client = Client(url, self._new_lease())
        self._use(PostgresStore(self._client, self._replace_lost))
        self._first_link = Link(url)
        try:
            self._store_id = schema.find(self._first_link, url)
            if self._store_id is None and not create:
                raise NotFoundError(
                    f"there is no database at {url}; check the URL, or load a document to create it"
                )
        except BaseException:
            self._first_link.close()
            raise
        self.identity: Hashable = url.identity(), self._store_id

    def open(self, first_records: list[Item] | None) -> None:
        url = self._url
        if self._store_id is None and first_records is not None:
            if self._first_link.call(_IS_READ_ONLY)[0]:
                self._first_link.close()
                self._first_link = Link(url, primary=True)
            schema.create(self._first_link, url, first_records)
            self.identity = url.identity(), schema.find(self._first_link, url)
        self._client.adopt(self._first_link)

    def configure(self, *, writable: bool, sync: bool) -> None:
        with self._client.writer.mutex:
            self._client.is_writable, self._client.syncs = writable, sync

    def admit_writer(self, *, exclusive: bool) -> bool:
        client, lease = self._client, self._client.lease
        self._require_primary()
        if not self._take(lease.roles & SERVER | WRITER | EXCLUSIVE * exclusive):
            return False
        client.needs_primary, lease.is_sole_writer = True, exclusive
        return True

    def dismiss_writer(self) -> None:
        client, lease = self._client, self._client.lease
        client.needs_primary = lease.is_sole_writer = False
        if lease.roles & WRITER:
            lease.roles &= SERVER
            self._refresh_quietly()

    def admit_server(self) -> ServerState:
        """A server that cannot write needs no role and keeps no state, so there may be many."""
        lease = self._client.lease
        if not lease.roles & WRITER:
            return StoredServerState(None)
        if lease.roles & SERVER or not self._take(lease.roles | SERVER):
            raise BusyError(f"{self.location} has a server already; connect to that one, or stop it")
        lease.is_server = True
        return StoredServerState(self._client)

    def watch(self) -> HeadWatch:
        return HeadWatch(self._client)

    def reclaim(self) -> None:
        """Nothing: an ended lease counts for nothing, and the next client to come deletes it."""

    def verify(self) -> None:
        """Drop the cache, so that a check reads what the server has. The pages are PostgreSQL's to check."""
        self._kv.clear_cache()

    def sizes(self) -> tuple[int, int]:
        tables = [name for name in schema.TABLES if name != "snaxdb_leases"]
        taken, used = self._client.call(_SIZES, tables)
        return taken, used

    def dump(self, consume: Callable[[Iterator[Item]], None]) -> None:
        self._kv.settle()
        link = Link(self._url, primary=self._client.needs_primary)
        try:
            consume(read_all(link))
        finally:
            link.close()

    @contextmanager
    def suspended(self) -> Iterator[None]:
        with self._client.writer.mutex, self._client.reader.mutex:
            yield

    def after_fork(self) -> None:
        self._client.after_fork(self._new_lease())
        self._kv.unsettled = None

    def close(self) -> None:
        self._client.close()
        self._closing.set()
        if not self._first_link.is_broken:
            self._first_link.close()

    def _use(self, kv: PostgresStore) -> None:
        self._kv = kv
        self.kv: KeyValueStore = kv

    def _replace_lost(self) -> None:
        """Start again from the server's state, if this has not been done. This is safe to repeat."""
        with self._client.reader.mutex:
            kv = self._kv
            if kv.is_lost:
                kv = PostgresStore(self._client, self._replace_lost)
                kv.unsettled = self._kv.unsettled
            self._use(kv)
            self.on_rewind()

    def _new_lease(self) -> Lease:
        self._closing = threading.Event()
        lease = Lease(self._refresh, self._start_keeper)
        self.pins: Pins = lease
        self.queue: PriorityQueue = lease
        return lease

    def _require_primary(self) -> None:
        """Raise unless this client may write, perhaps after passing over standbys among its hosts."""
        client = self._client
        with client.reader.mutex:
            client.persist(client.reader, lambda _: None)
            if client.is_standby:
                try:
                    client.move_to_primary()
                except Error as error:
                    raise StorageError(
                        f"{self.location} is a standby, or is read-only; open it with readonly=True, or name "
                        f"the primary ({error})"
                    ) from None
        if not client.may_lease:
            raise StorageError(
                f"{self.location} may not write; open it with readonly=True, or use the primary with a role "
                "that has SELECT, INSERT, UPDATE and DELETE on the snaxdb tables"
            )

    def _take(self, roles: int) -> bool:
        """Get some roles in place of those held, or else keep those."""
        lease = self._client.lease
        before, is_granted = lease.roles, False
        try:
            lease.roles = roles
            for pause in _ADMISSION_PAUSES:
                time.sleep(pause)
                if is_granted := self._renew() == roles:
                    break
        finally:
            if not is_granted:
                lease.roles = before
        if not is_granted:
            self._refresh_quietly()
        return is_granted

    def _renew(self) -> int | None:
        try:
            return self._kv.poll(renew=True)
        except RewoundError:
            return self._kv.poll(renew=True)

    def _refresh(self) -> None:
        if self._client.writing_thread != threading.get_ident():
            self._kv.poll()

    def _refresh_quietly(self) -> None:
        """Send the lease now. If that fails, the keeper sends it or it expires."""
        with suppress(Error):
            self._refresh()

    def _start_keeper(self) -> None:
        threading.Thread(target=self._keep, args=(self._closing,), name="snaxdb lease", daemon=True).start()

    def _keep(self, closing: threading.Event) -> None:
        """Renew the lease until the backend is closed."""
        while not closing.wait(TICK):
            with suppress(Error, MemoryError):
                if self._client.may_lease and self._client.lease.goes_alone():
                    self._renew()
