"""The storage seam: all that the layers above may ask of the place where a database is kept.

A `Backend` must give ordered keys with one atomic write, pins and load marks, and writer exclusion. Its
priority queue and commit slots only decide who goes first, so they may lose a place or an offer.
`disk` fills the seam with LMDB and file locks, and `postgres` with tables and leases.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import Any, Final, Protocol, TypeVar

from ..errors import ConflictError, SnapshotTooOldError, UsageError

T = TypeVar("T")
Item = tuple[bytes, bytes]  # a key and its record
Mark = object  # stands for a pin or a load mark

BATCH_BYTES: Final = 4 << 20  # of records that are copied at a time


class RewoundError(ConflictError, SnapshotTooOldError):
    """The store has lost writes that a `KeyValueStore` had read. Its backend has a new one by now."""


class Reader(Protocol):
    """Records in the order of their keys.

    A call sees at least the state of the latest `version` and this process's writes, and perhaps a newer one.
    """

    def get(self, key: bytes) -> bytes | None: ...

    def seek(self, key: bytes) -> Item | None:
        """Return the first item at or after the key."""

    def before(self, key: bytes) -> Item | None:
        """Return the last item before the key."""

    def range(self, low: bytes, high: bytes, limit: int) -> list[Item]:
        """Return the first `limit` items from `low` up to but not including `high`."""


class Batch(Reader, Protocol):
    """A write in progress. Its reads see what it has written."""

    version: int  # what `KeyValueStore.version` gives once this is stored, unless it changes nothing

    def put(self, key: bytes, record: bytes) -> None: ...

    def replace(self, key: bytes, record: bytes) -> None:
        """`put`, for a key that this batch may have written already. Only LMDB needs to tell them apart."""

    def delete(self, key: bytes) -> None: ...


class KeyValueStore(Reader, Protocol):
    @property
    def syncs(self) -> bool:
        """Whether a write survives power loss."""

    def version(self) -> int:
        """Return a number that rises with every write, by any process. Rising by one spares some reads."""

    def recent_version(self) -> int:
        """`version`, but it may be a moment old where that spares a round trip."""

    def write(self, work: Callable[[Batch], T]) -> T:
        """Store all that `work` writes or none of it, on condition that no other write comes in between.

        A backend holds its *write lock* meanwhile, or acts as if it did: even an empty write waits for those
        that have begun. It may undo `work` and run it again.
        """

    def settle(self) -> None:
        """Make sure that a write whose caller was interrupted can be read now, or will never be stored."""


class Pins(Protocol):
    """What vacuum must leave alone. A mark ends when it is released or collected, or its process dies.

    One may be lost early, which costs its owner an error but never gives a wrong answer.
    """

    def pin(self, horizon: int) -> Mark:
        """Keep the versions that the snapshots from this horizon on need."""

    def mark_load(self, document: int) -> Mark:
        """Keep a document that is being loaded, which no catalog row names yet."""

    def release(self, mark: Mark) -> None:
        """End a mark. This is safe to repeat."""

    def oldest(self, horizon: int) -> int:
        """Return the oldest pin in any process, or `horizon` if none is older. It may err towards older."""

    def is_loading(self, document: int) -> bool: ...


class Place:
    """A place in the priority queue, which `txn/priority.py` explains. It ends when it is collected."""

    def __init__(self, arrival: int, is_claim: bool, tiebreak: int) -> None:
        self.rank = arrival, tiebreak  # the lower comes first
        self.is_claim = is_claim
        self.expiry = 0.0  # by the monotonic clock
        self.thread: int | None = None  # one whose other commits need not wait for this claim


class PriorityQueue(Protocol):
    def join(self, *, claim: bool, seconds: float) -> Place:
        """Take a place behind all the others, for some seconds."""

    def extend(self, place: Place, seconds: float) -> None:
        """Make a place last for some seconds from now."""

    def leave(self, place: Place) -> None:
        """Give up a place. This is safe to repeat."""

    def places(self) -> list[Place]:
        """Return the unexpired places of live processes. This one's are the objects that `join` returned."""


class CommitSlots(Protocol):
    """Where a process offers its commit to the next writer, as `txn/commit/cross_process.py` explains."""

    capacity: int  # bytes

    def new_ticket(self) -> int: ...

    def post(self, ticket: int, offer: object) -> None:
        """Show an offer to other processes, until it is withdrawn or this one dies."""

    def withdraw(self, ticket: int) -> None:
        """End an offer for good. If `read` showed it afterwards, an aborted transaction could commit."""

    def read(self) -> list[tuple[int, Any]]:
        """Return the tickets and offers of other processes."""

    def enter(self, gate: int) -> bool:
        """Take a numbered gate and return True, or else wait until its holder leaves. `leave` must follow."""

    def leave(self, gate: int) -> None: ...

    def clear(self) -> None:
        """Leave any gate, and withdraw any offer."""


class Watch(Protocol):
    """A way for one thread to sleep until any process writes. While there is none, writers pay nothing."""

    def wait(self, version: int, seconds: float) -> None:
        """Return soon after `KeyValueStore.version` has left this one, or after some seconds."""

    def close(self) -> None: ...


class ServerState(Protocol):
    """Bytes that a server keeps beside the database. A read past their end returns fewer."""

    def read(self, offset: int, size: int) -> bytes: ...

    def write(self, offset: int, data: bytes, *, sync: bool = False) -> None: ...


class Backend(Protocol):
    """One process's access to one database."""

    location: str  # for messages
    identity: Hashable  # the same for all backends of one database, of which a process may use only one
    scratch: str | None  # where a large load may spill, if not in the system's usual place
    kv: KeyValueStore
    pins: Pins
    queue: PriorityQueue
    slots: CommitSlots | None
    on_rewind: Callable[[], None]  # its user sets this, and it is called after `kv` has been replaced

    def open(self, first_records: list[Item] | None) -> None:
        """Get ready for use. Given records, create the database with them unless it exists."""

    def configure(self, *, writable: bool, sync: bool) -> None:
        """Wait for calls in progress, and set whether later ones may write, and whether writes are synced."""

    def admit_writer(self, *, exclusive: bool) -> bool:
        """Say whether this process may write: beside any others, or as the only one."""

    def dismiss_writer(self) -> None:
        """Undo `admit_writer`, as a process must before it asks for the other kind."""

    def admit_server(self) -> ServerState:
        """Make this process the database's only server until it ends, or raise BusyError."""

    def watch(self) -> Watch: ...

    def reclaim(self) -> None:
        """Free what dead processes have left."""

    def verify(self) -> None:
        """Inspect the structures below the records, and raise CorruptionError at the first fault."""

    def sizes(self) -> tuple[int, int]:
        """Return the bytes that the database takes, and those of them that hold data."""

    def dump(self, consume: Callable[[Iterator[Item]], None]) -> None:
        """Give a function all the records as of one moment, while writers go on. It may be run again."""

    def suspended(self) -> AbstractContextManager[None]:
        """Wait for calls in progress, and make it safe to fork inside the block."""

    def after_fork(self) -> None:
        """In a forked child, disown the parent's pins, places and admission."""

    def close(self) -> None:
        """Wait for calls in progress, and make later ones raise `closed_error`."""


def scan(reader: Reader, low: bytes, high: bytes) -> Iterator[Item]:
    """Yield every item in a range, fetched a few at a time."""
    while True:
        items = reader.range(low, high, 64)
        yield from items
        if len(items) < 64:
            return
        low = items[-1][0] + b"\0"


def batches(items: Iterable[Item]) -> Iterator[dict[bytes, bytes]]:
    """Group items by about `BATCH_BYTES`."""
    batch: dict[bytes, bytes] = {}
    size = 0
    for key, record in items:
        if size >= BATCH_BYTES:
            yield batch
            batch, size = {}, 0
        batch[key] = record
        size += len(key) + len(record)
    yield batch


def closed_error() -> UsageError:
    return UsageError("the database is closed; open it again")
