"""A process's connections to a store: one for reads and one for writes, made again when they are lost.

With two, no read waits for a commit's sync. When either fails both are replaced, or after a failover they
could stay with different servers.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Final, TypeVar

from ...errors import Error, StorageError
from ..backend import closed_error
from ..interrupts import RLock
from .leases import LEASE_SECONDS, Lease, Renewal
from .link import Link, Statement, Unreachable
from .schema import random_id
from .url import Url

T = TypeVar("T")

# A pooler makes up the process id that it reports, and would hand a session's lock on to other clients.
_GREETING: Final = Statement(
    """SELECT CASE WHEN pg_backend_pid() = $1 THEN pg_try_advisory_lock($2) END,
              current_setting('transaction_read_only')::boolean,
              (SELECT bool_and(has_table_privilege('snaxdb_leases', wanted))
                 FROM unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) wanted)""",
    "int4 int8",
)
_FAREWELL: Final = Statement("DELETE FROM snaxdb_leases WHERE client = $1", "int8")
_FAREWELL_SECONDS: Final = 1.0
_LONGEST_PAUSE: Final = 0.25


class Line:
    """A link that is made on demand. A thread holds `mutex` while it uses it."""

    def __init__(self) -> None:
        self.mutex = RLock()
        self.link: Link | None = None
        self.generation = -1

    def hang_up(self) -> None:
        link, self.link = self.link, None
        if link is not None:
            link.close()


class Client:
    def __init__(self, url: Url, lease: Lease) -> None:
        self.url = url
        self.lease = lease
        self.reader, self.writer = Line(), Line()
        self.needs_primary = False
        self.is_closed = self.is_writable = self.syncs = False
        self.writing_thread: int | None = None
        self.is_standby = False  # or otherwise read-only
        self.may_lease = False  # without a lease it cannot write, and vacuum does not see its pins
        self._session: int | None = None  # the advisory lock that shows the reader's connection to be alive
        self._generation = 0
        self._outage = 0.0, ""  # when a thread last gave up, and why

    def adopt(self, link: Link) -> None:
        """Take a link for the reader's."""
        self.reader.hang_up()
        self._greet(link)
        self.reader.link, self.reader.generation = link, self._generation

    def move_to_primary(self) -> None:
        """Leave a standby for the primary, if that is among the URL's hosts."""
        link = Link(self.url, primary=True)
        self._generation += 1
        self.adopt(link)

    def connected(self, line: Line) -> Link:
        """Return a line's link, which is new if the last has failed. The caller holds the line's mutex."""
        if self.is_closed:
            raise closed_error()
        if line.link is None or line.link.is_broken or line.generation != self._generation:
            line.hang_up()
            generation, link = self._generation, Link(self.url, primary=self.needs_primary)
            try:
                if line is self.reader:
                    self._greet(link)
            except BaseException:
                link.close()
                raise
            line.link, line.generation = link, generation
        return line.link

    def reconnect(self, line: Line) -> None:
        """Have both lines connect anew, because this one has failed."""
        if line.link is not None and line.generation == self._generation:
            self._generation += 1
        line.hang_up()

    def persist(self, line: Line, work: Callable[[Link], T], since: float | None = None) -> T:
        """Do work that is safe to repeat, on new connections if need be, until patience runs out.

        A call that has waited `since` before another gave up fails with it, and does not wait again.
        """
        since = time.monotonic() if since is None else since
        with line.mutex:
            if self._outage[0] > since:
                raise StorageError(self._outage[1])
            deadline, pause = None, 0.0
            while True:
                try:
                    return work(self.connected(line))
                except Unreachable as error:
                    self.reconnect(line)
                    now = time.monotonic()
                    deadline = deadline or now + self.url.patience
                    if now >= deadline:
                        self._outage = now, f"{error}; it was tried for {self.url.patience:.0f} seconds"
                        raise StorageError(self._outage[1]) from None
                time.sleep(pause)
                pause = min(2 * pause + 0.01, _LONGEST_PAUSE)

    def call(self, statement: Statement, *values: object) -> Sequence[Any]:
        """Run a statement that only reads."""
        return self.persist(self.reader, lambda link: link.call(statement, *values))

    def renewal(self, is_needed: bool) -> tuple[Renewal | None, tuple[object, ...]]:
        """Start a renewal of the lease if one `is_needed`, and return it with an exchange's arguments."""
        if not is_needed:
            return None, (self.lease.roles, None, None, None, None)
        renewal, marks = self.lease.start_renewal()
        session = self._session if self.reader.link and self.reader.generation == self._generation else None
        return renewal, (renewal.terms.roles, renewal.serial, session, marks, LEASE_SECONDS)

    def close(self) -> None:
        """Wait for calls in progress, and give up the lease if the server can be reached."""
        self.is_closed = True
        with self.writer.mutex, self.reader.mutex:
            self.writer.hang_up()
            if (link := self.reader.link) and not link.is_broken and self.may_lease:
                link.silence = _FAREWELL_SECONDS
                with suppress(Error):
                    link.call(_FAREWELL, self.lease.client)
            self.reader.hang_up()

    def after_fork(self, lease: Lease) -> None:
        """Become a client of its own in a forked child."""
        for line in self.reader, self.writer:
            if line.link is not None:
                line.link.abandon()
        self.reader, self.writer, self.lease = Line(), Line(), lease
        self.writing_thread = None
        self._generation += 1  # for a watch's line

    def _greet(self, link: Link) -> None:
        session = random_id()
        is_direct, self.is_standby, has_rights = link.call(_GREETING, link.backend_pid, session)
        self._session = session if is_direct else None
        self.may_lease = has_rights and not self.is_standby
        self.lease.doubt()
