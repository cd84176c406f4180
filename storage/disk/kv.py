"""The `KeyValueStore` of a folder. Only this module imports LMDB.

Each read is its own LMDB transaction, a microsecond long. Snapshots come from the timestamps in the
rows, so nothing needs more. In return the environment can be closed at almost any moment and opened
again by the next call, which is how a fork, a larger map and a failed write are all handled.
"""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, Final, TypeVar

import lmdb

from ...errors import BusyError, CorruptionError, Error, StorageError
from .. import system
from ..backend import Item, batches, closed_error
from ..interrupts import RLock
from .filelocks import DATA_FILE, unwritable
from .lmdb_locks import READERS_FILE, LmdbLocks
from .lmdb_transaction import (
    LmdbBatch,
    read_all,
    read_first,
    read_previous,
    read_range,
    read_record,
    read_version,
)
from .page_check import MetaPages, PageVerifier, forget_failed_commit, inspect_all, measure
from .unlocked import Overtaken, UnlockedEnvironment, UnlockedVerifier

T = TypeVar("T")

_SPARSE_MAP: Final = 1 << 40
_HEADROOM: Final = 1 << 20 if system.MAP_EXTENDS_FILE else 32 << 20  # of a map that cannot be sparse
_LARGEST_PAGE: Final = 1 << 16
_OPENINGS: Final = 200  # a few seconds of tries, while others let go of a readers' file that is not set up
_UNLOCKED_READS, _UNLOCKED_SCANS = 1000, 3  # tries, by a reader that writers cannot see
_READERS: Final = 1024  # places in the readers' file; a read takes one, and keeps it if its process is killed
_DAMAGE: Final = (lmdb.CorruptedError, lmdb.InvalidError, lmdb.PageNotFoundError, lmdb.VersionMismatchError)


def _out_of_address_space() -> StorageError:
    return StorageError("the store does not fit in this process's address space; raise its limit (ulimit -v)")


def _translate(error: lmdb.Error) -> Error:
    if isinstance(error, _DAMAGE):
        return CorruptionError(f"the store is damaged ({error}); restore a backup")
    if isinstance(error, lmdb.ReadersFullError):
        return StorageError(
            f"too many processes are reading the store at this moment ({_READERS} may); try again"
        )
    if isinstance(error, lmdb.LockError):  # LMDB locks the byte of its readers' file at its process id
        return StorageError(
            f"another process with the id {os.getpid()} seems to have the store open ({error}); "
            "containers that share a store must share their process ids, or use a server"
        )
    return StorageError(
        f"the store could not be read or written ({error}); check the disk and its free space"
    )


def _environment(path: str, **options: Any) -> lmdb.Environment:
    """Open LMDB by a path in bytes. py-lmdb would refuse a `str` that is not in the locale's encoding."""
    return lmdb.open(os.fsencode(path), **options)


def _is_set_up(env: lmdb.Environment) -> bool:
    """Say whether the readers' file knows the newest commit.

    The first process to open a store resets that file, and enters the commit last. If it fails or is killed
    in between, LMDB lets in those that waited for it all the same, and their first write ruins the store.
    """
    before = env.info()["last_txnid"]
    with env.begin() as txn:  # a commit is entered just after it is written
        return bool(max(before - 1, 1) <= txn.id() <= env.info()["last_txnid"])


def create_file(path: str, items: Iterable[Item]) -> None:
    """Write a new data file. It is synced, and not yet open. Items in key order fill its pages."""
    try:
        options: dict[str, Any] = {"subdir": False, "lock": False, "mode": 0o666, "lib_version": 0}
        with _environment(path, map_size=1 << 20, **options) as env:
            for batch in batches(items):
                used = (env.info()["last_pgno"] + 1) * env.stat()["psize"]
                size = sum(len(key) + len(record) for key, record in batch.items())
                env.set_mapsize((used + 3 * size + 100 * len(batch) >> 20) + 1 << 20)
                with env.begin(write=True) as txn:
                    for key, record in batch.items():
                        txn.put(key, record)
    except lmdb.Error as error:
        raise _translate(error) from error


class LmdbStore:
    """A folder's data file. A process may have only one of these for a folder.

    On a system that may lose locks, each call of `version` takes LMDB's again, and calls `renew` for others.
    """

    def __init__(self, folder: str, renew: Callable[[], None] = lambda: None) -> None:
        self.folder = folder
        self._path = os.path.join(folder, DATA_FILE)
        self._env: Any = None  # LMDB's, or an `UnlockedEnvironment`
        self._former: Any = None
        self._meta_pages: MetaPages | None = None  # while LMDB's environment is open
        self._locks = LmdbLocks(folder)
        self._are_locks_losable = False
        self._renew_others = renew
        self._writable = self.syncs = self._ended = False
        self._headroom = _HEADROOM
        self._mapped = 0  # the size of the latest map
        # Closing the environment takes all three, in this order.
        self._copying = RLock()
        self._writing = RLock()
        self._reading = RLock()
        self._read_verifier = PageVerifier(self._path, writing=False)
        self._write_verifier = PageVerifier(self._path, writing=True)

    def configure(self, *, writable: bool, sync: bool) -> None:
        if (writable, sync) != (self._writable, self.syncs):
            with self._copying, self._writing, self._reading:
                self._unmap()
                self._writable, self.syncs = writable, sync

    @contextmanager
    def suspended(self) -> Iterator[None]:
        """Wait for calls in progress, and keep the environment closed inside the block."""
        with self._copying, self._writing, self._reading:
            self._unmap()
            yield

    def close(self) -> None:
        """Wait for calls in progress, and refuse later ones."""
        self._ended = True
        self._unmap()

    def version(self) -> int:
        """Return LMDB's transaction number. Unlike a read, this does not as a rule let other threads run.

        LMDB stores a commit and then publishes it. If its writer is killed in between, the next to take the
        write lock publishes it. A reader must do that too, or it would take a stored commit for absent.
        """
        if self._are_locks_losable:
            self._renew_locks()
        version, pages = self._read(read_version), self._meta_pages
        if pages is not None and pages.have(version + 1):
            with self._reading:
                is_orphaned = not self._locks.has_writer() and self._read(read_version) == version
            if is_orphaned and system.may_write(self._path):
                self._pass_write_lock()
            version = self._read(read_version)
        return version

    def recent_version(self) -> int:
        return self.version()

    def settle(self) -> None:
        """Nothing: a write ends with its call."""

    def get(self, key: bytes) -> bytes | None:
        return self._read(read_record, key)

    def seek(self, key: bytes) -> Item | None:
        return self._read(read_first, key)

    def before(self, key: bytes) -> Item | None:
        return self._read(read_previous, key)

    def range(self, low: bytes, high: bytes, limit: int) -> list[Item]:
        return self._read(read_range, low, high, limit)

    def write(self, work: Callable[[LmdbBatch], T]) -> T:
        """Run `work` under LMDB's write lock and commit what it wrote. It is run again if the map grows."""
        too_small = 0
        while True:
            try:
                return self._write(work)
            except lmdb.MapResizedError:
                self._unmap()
            except lmdb.MapFullError:
                length, used = measure(self._path)
                if not system.MAP_EXTENDS_FILE or length <= self._mapped:  # or another has made room
                    self._headroom = 2 * max(self._headroom, length - used)
                self._unmap()
                size = self._read(lambda *_: self._open().info()["map_size"])
                if size <= too_small:
                    self._headroom = _HEADROOM
                    raise _out_of_address_space() from None
                too_small = size
            except lmdb.Error as error:
                self._unmap()  # LMDB refuses all further work after some failures
                with suppress(Error, lmdb.Error):
                    self._write(lambda _: forget_failed_commit(self._path))
                raise _translate(error) from error

    def clear_dead_readers(self) -> bool:
        """Strike out readers that were killed, and say whether there were any.

        They would keep old pages from being reused.
        """
        with self._reading:
            return self._env is not None and self._registering(lambda: self._clear_dead_readers(self._env))

    def copy(self, descriptor: int) -> None:
        """Write a compact, consistent copy of the data file while writers go on."""

        def write_copy(env: Any) -> None:
            inspect_all(self._path)
            env.copyfd(descriptor, compact=True)

        self._while_frozen(write_copy)

    def dump(self, consume: Callable[[Iterator[Item]], None]) -> None:
        def consume_all(env: Any) -> None:
            inspect_all(self._path)
            with self._reading:
                txn = self._registering(partial(self._begin_long_read, env))
            with txn:
                consume(read_all(txn))

        self._while_frozen(consume_all)

    def verify(self) -> None:
        """Inspect every page of the file, and raise CorruptionError at the first fault."""
        self._while_frozen(lambda _: inspect_all(self._path))

    def sizes(self) -> tuple[int, int]:
        """Return the bytes that the file takes, and those of them that hold data."""
        pages = self._read(lambda txn, _: txn.stat())
        used = pages["psize"] * (2 + pages["branch_pages"] + pages["leaf_pages"] + pages["overflow_pages"])
        return measure(self._path)[0], used

    def _write(self, work: Callable[[LmdbBatch], T]) -> T:
        def transact() -> T:
            try:
                with env.begin(write=True) as txn:
                    self._locks.begin_write()
                    return work(LmdbBatch(txn, self._write_verifier))
            finally:
                self._locks.end_write()

        with self._writing:
            with self._reading:
                env = self._open()
            if not self._writable:  # the last writable handle was closed, and read-only ones remain
                raise closed_error()
            semaphores = self._locks.semaphores
            return transact() if semaphores is None else semaphores.writing(transact)

    def _pass_write_lock(self) -> None:
        """Take the write lock and write nothing, even if the store is open only for reading."""
        with self._writing:
            if self._writable:
                return self.write(lambda _: None)
        with self._copying, self._writing, self._reading:
            writable, sync = self._writable, self.syncs
            try:
                self.configure(writable=True, sync=sync)
                self.write(lambda _: None)
            finally:
                self.configure(writable=writable, sync=sync)

    def _while_frozen(self, work: Callable[[Any], None]) -> None:
        """Run `work` while the present pages cannot be reused. It holds up no other call."""
        tries = 0
        with self._copying:
            while tries < _UNLOCKED_SCANS:
                try:
                    with self._reading:
                        env = self._open()
                        frozen = self._registering(partial(self._begin_long_read, env))
                    with frozen:
                        return work(env)
                except Overtaken:
                    tries += 1
                except lmdb.Error as error:
                    self._recover(error)
            raise self._overtaken()

    def _begin_long_read(self, env: Any) -> Any:
        txn = env.begin()
        if self._locks.semaphores:  # that one has taken the place that short reads keep
            env.begin().abort()
        return txn

    def _read(self, operation: Callable[..., T], *arguments: Any) -> T:
        tries = 0
        while True:
            try:
                with self._reading, (self._env or self._open()).begin() as txn:
                    return operation(txn, self._read_verifier, *arguments)
            except Overtaken:
                if (tries := tries + 1) == _UNLOCKED_READS:
                    raise self._overtaken() from None
            except lmdb.Error as error:
                self._recover(error)

    def _overtaken(self) -> BusyError:
        return BusyError(
            f"writers keep changing {self.folder}, and cannot know of this reader, which may not write "
            f"{READERS_FILE}; try again when they pause, or as a user who may write that file"
        )

    def _recover(self, error: lmdb.Error) -> None:
        """Mend the cause of a failed read so that it can be repeated, or else raise the error."""
        if isinstance(error, (lmdb.MapResizedError, lmdb.PanicError, lmdb.BadRslotError)):
            self._unmap()
        elif not (isinstance(error, lmdb.ReadersFullError) and self.clear_dead_readers()):
            raise _translate(error) from error

    def _registering(self, work: Callable[[], T]) -> T:
        semaphores = self._locks.semaphores
        return work() if semaphores is None else semaphores.registering(work)

    def _clear_dead_readers(self, env: Any) -> bool:
        is_safe = isinstance(env, lmdb.Environment) and not self._locks.would_clear_living(env.readers)
        return is_safe and env.reader_check() > 0

    def _renew_locks(self) -> None:
        with self._reading:
            self._renew_others()  # first, since LMDB's are what lets other processes in
            self._locks.renew()

    def _unmap(self) -> None:
        with self._copying, self._writing, self._reading:
            self._former, self._env = self._env or self._former, None
            self._close_former()

    def _close_former(self) -> None:
        if self._former is not None:
            self._locks.let_go()
            self._former.close()
            self._former = None
        self._meta_pages = None
        self._locks.close()

    def _open(self) -> Any:
        if self._ended:
            raise closed_error()
        tries = 0
        while self._env is None:
            self._close_former()  # which an interrupt may have prevented
            if tries == _OPENINGS:
                raise StorageError(
                    f"{READERS_FILE} in {self.folder} is out of step with a program that has the store open; "
                    "it may have been removed, or read by that program; close them all, and open it again"
                )
            if tries > 1:
                time.sleep(os.urandom(1)[0] / 10_000)
            tries += 1
            try:
                if self._try_to_open():
                    self._env, self._former = self._former, None
            except lmdb.Error as error:
                # A readers' file may be invalid for a moment, or name semaphores that have just been removed.
                if type(error) not in (lmdb.InvalidError, lmdb.Error) or tries >= _OPENINGS // 4:
                    raise
        return self._env

    def _try_to_open(self) -> bool:
        """Open an environment as `_former`, and say whether it may be used."""
        self._locks = locks = LmdbLocks(self.folder)
        if self._writable and not system.may_write(self._path):
            raise StorageError(f"{self.folder} may not be written to; open it with readonly=True")
        if not locks.is_writable:
            if self._writable:
                raise unwritable(os.path.join(self.folder, READERS_FILE))
            self._former, self._read_verifier = UnlockedEnvironment(self._path), UnlockedVerifier(self._path)
            return True
        if isinstance(self._read_verifier, UnlockedVerifier):
            self._read_verifier = PageVerifier(self._path, writing=False)
        if not locks.enter():
            return False
        self._are_locks_losable = locks.are_losable
        if has_semaphores := locks.has_semaphores():
            locks.guard_semaphores()

        def register() -> bool:
            with locks.opening():
                self._former = env = self._map_all()
            if locks.has_semaphores() != has_semaphores:  # the lock file is new, or from another system
                return False
            self._meta_pages = MetaPages(self._path)
            self._clear_dead_readers(env)  # first, because the dead may have all the places
            return _is_set_up(env) and locks.secure()

        return self._registering(register)

    def _map_all(self) -> lmdb.Environment:
        size, used = measure(self._path)
        if not system.MAP_EXTENDS_FILE:
            sizes = [max(_SPARSE_MAP, 2 * size), size + self._headroom, size + (1 << 20)]
        elif self._writable and size - used <= self._headroom // 2:
            # Whole pages, or the next opening would cut the rest off, which fails under another's map.
            sizes = [_LARGEST_PAGE * -(-(used + max(self._headroom, used // 4)) // _LARGEST_PAGE), size]
        else:
            sizes = [size]
        for map_size in sizes:
            with suppress(lmdb.MemoryError, lmdb.InvalidParameterError, OverflowError):
                self._mapped = map_size
                return self._map(map_size)
        raise _out_of_address_space()

    def _map(self, size: int) -> lmdb.Environment:
        return _environment(
            self.folder,
            map_size=size,
            readonly=not self._writable,
            sync=self.syncs,
            metasync=self.syncs,
            create=False,
            lib_version=0,  # py-lmdb would look in the file, which on Windows it finds only by an ASCII path
            mode=os.stat(self._path).st_mode & 0o666 | 0o600,
            max_readers=_READERS,
            # Taking a place among the readers takes a semaphore, which is costly to guard. So keep one.
            max_spare_txns=0 if self._locks.semaphores is None else 1,
        )
