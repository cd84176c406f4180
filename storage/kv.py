"""An ordered key-value store: get, seek, range and an atomic batch write. Only this module knows LMDB.

Each read is its own LMDB transaction, a microsecond long. Snapshots come from the timestamps in the
rows, so nothing needs more. In return the environment can be closed at almost any moment and opened
again by the next call, which is how a fork, a larger map and a failed write are all handled.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Final, Protocol, TypeVar

import lmdb

from ..errors import CorruptionError, Error, StorageError

T = TypeVar("T")
Item = tuple[bytes, bytes]

DATA_FILE: Final = "data.mdb"
READERS_FILE: Final = "lock.mdb"
_SPARSE_MAP: Final = 1 << 40
_ONE_PAGE: Final = 4080
_DAMAGE: Final = (lmdb.CorruptedError, lmdb.InvalidError, lmdb.PageNotFoundError, lmdb.VersionMismatchError)


class Reader(Protocol):
    def get(self, key: bytes) -> bytes | None: ...

    def seek(self, key: bytes) -> Item | None:
        """The first item at or after the key."""

    def range(self, low: bytes, high: bytes, limit: int) -> list[Item]: ...


def scan(reader: Reader, low: bytes, high: bytes) -> Iterator[Item]:
    """Every item in a range, fetched a few at a time."""
    while True:
        items = reader.range(low, high, 64)
        yield from items
        if len(items) < 64:
            return
        low = items[-1][0] + b"\0"


def _get(txn: Any, key: bytes) -> bytes | None:
    record: bytes | None = txn.get(key)
    return record


def _seek(txn: Any, key: bytes) -> Item | None:
    cursor = txn.cursor()
    item: Item | None = cursor.item() if cursor.set_range(key) else None
    return item


def _range(txn: Any, low: bytes, high: bytes, limit: int) -> list[Item]:
    items: list[Item] = []
    cursor = txn.cursor()
    found = cursor.set_range(low)
    while found and len(items) < limit and cursor.key() < high:
        items.append(cursor.item())
        found = cursor.next()
    return items


class Batch:
    """A write in progress. Its reads see what it has written."""

    def __init__(self, txn: Any) -> None:
        self._txn = txn
        self.get: Callable[[bytes], bytes | None] = txn.get
        self.put: Callable[[bytes, bytes], object] = txn.put
        self.delete: Callable[[bytes], object] = txn.delete

    def replace(self, key: bytes, record: bytes) -> None:
        """`put`, for a key that this batch may have written already.

        LMDB would keep all of that record's pages for a smaller one, which its verifier takes for damage.
        """
        if len(self.get(key) or b"") > _ONE_PAGE:
            self.delete(key)
        self.put(key, record)

    def seek(self, key: bytes) -> Item | None:
        return _seek(self._txn, key)

    def range(self, low: bytes, high: bytes, limit: int) -> list[Item]:
        return _range(self._txn, low, high, limit)


def _translate(error: lmdb.Error) -> Error:
    if isinstance(error, _DAMAGE):
        return CorruptionError(f"the store is damaged ({error}); restore a backup")
    return StorageError(
        f"the store could not be read or written ({error}); check the disk and its free space"
    )


def create_file(path: str, items: list[Item]) -> None:
    """Write a new data file. It is synced, and not yet open."""
    try:
        options: dict[str, Any] = {"subdir": False, "lock": False, "mode": 0o666, "lib_version": 0}
        with lmdb.open(path, map_size=1 << 20, **options) as env, env.begin(write=True) as txn:
            for key, record in items:
                txn.put(key, record)
    except lmdb.Error as error:
        raise _translate(error) from error


class KeyValueStore:
    """A folder's data file. A process may have only one of these for a folder."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self._env: lmdb.Environment | None = None
        self._writable = self._sync = False
        self._headroom = 32 << 20
        # Closing the environment takes all three, in this order.
        self._copying = threading.RLock()
        self._writing = threading.RLock()
        self._reading = threading.RLock()

    def configure(self, *, writable: bool, sync: bool) -> None:
        if (writable, sync) != (self._writable, self._sync):
            with self.closed():
                self._writable, self._sync = writable, sync

    @contextmanager
    def closed(self) -> Iterator[None]:
        """Wait for calls in progress, and keep the environment closed inside the block."""
        with self._copying, self._writing, self._reading:
            env, self._env = self._env, None
            if env is not None:
                env.close()
            yield

    def close(self) -> None:
        with self.closed():
            pass

    def get(self, key: bytes) -> bytes | None:
        return self._read(_get, key)

    def seek(self, key: bytes) -> Item | None:
        return self._read(_seek, key)

    def range(self, low: bytes, high: bytes, limit: int) -> list[Item]:
        return self._read(_range, low, high, limit)

    def write(self, work: Callable[[Batch], T]) -> T:
        """Run `work` under the store's write lock and commit what it wrote. It may be run again."""
        while True:
            try:
                with self._writing:
                    with self._reading:
                        env = self._env or self._open()
                    with env.begin(write=True) as txn:
                        return work(Batch(txn))
            except (lmdb.MapFullError, lmdb.MapResizedError) as error:
                self._headroom *= 2 if isinstance(error, lmdb.MapFullError) else 1
                self.close()
            except lmdb.Error as error:
                self.close()  # LMDB refuses all further work after some failures
                raise _translate(error) from error

    def clear_dead_readers(self) -> None:
        """A process killed in the middle of a read would otherwise keep old pages from being reused."""
        with self._reading:
            if self._env is not None:
                self._env.reader_check()

    def copy(self, descriptor: int) -> None:
        """Write a compact, consistent copy of the data file while writers go on."""
        with self._frozen() as env:
            env.copyfd(descriptor, compact=True)

    def verify(self) -> list[str]:
        """Walk the file's pages without LMDB, which damage can crash, and list what is wrong."""
        from lmdb.verify import VerifyError, verify

        problems: list[str] = []
        with self._frozen() as env:
            # The walk notes the file's size before it picks a root, so a commit in between spoils it.
            for _ in range(10):
                before = env.info()["last_txnid"]
                try:
                    problems = verify(self.folder)  # type: ignore[no-untyped-call]
                except (VerifyError, OSError) as error:
                    problems = [str(error)]
                if not problems or env.info()["last_txnid"] == before:
                    break
        return problems

    def sizes(self) -> tuple[int, int]:
        """The bytes that the file takes, and those of them that hold data."""
        pages = self._read(lambda txn: txn.stat())
        used = pages["psize"] * (2 + pages["branch_pages"] + pages["leaf_pages"] + pages["overflow_pages"])
        return os.path.getsize(os.path.join(self.folder, DATA_FILE)), used

    @contextmanager
    def _frozen(self) -> Iterator[lmdb.Environment]:
        """Keep the environment open, and the present pages from being reused."""
        with self._copying, ExitStack() as stack:
            self.get(b"\0")  # opens the environment, with a map that covers the file
            assert self._env is not None
            try:
                stack.enter_context(self._env.begin())
                yield self._env
            except lmdb.Error as error:
                raise _translate(error) from error

    def _read(self, operation: Callable[..., T], *arguments: Any) -> T:
        while True:
            try:
                with self._reading, (self._env or self._open()).begin() as txn:
                    return operation(txn, *arguments)
            except (lmdb.MapResizedError, lmdb.PanicError):
                self.close()
            except lmdb.Error as error:
                raise _translate(error) from error

    def _open(self) -> lmdb.Environment:
        data_file = os.path.join(self.folder, DATA_FILE)
        try:
            size = os.path.getsize(data_file)
        except OSError as error:
            raise StorageError(f"cannot open {data_file}: {error.strerror}") from error
        if not size:  # LMDB would start a new store in it
            raise CorruptionError(f"the store is damaged: {data_file} is empty; restore a backup")
        try:
            env = self._map(max(_SPARSE_MAP, 2 * size))
        except (lmdb.MemoryError, lmdb.InvalidParameterError, OverflowError):  # address space is capped
            env = self._map(size + self._headroom)
        # Reading past the end of a truncated file would kill the process.
        if (env.info()["last_pgno"] + 1) * env.stat()["psize"] > os.path.getsize(data_file):
            env.close()
            raise CorruptionError(f"the store is damaged: {data_file} is cut short; restore a backup")
        env.reader_check()
        self._env = env
        return env

    def _map(self, size: int) -> lmdb.Environment:
        readers_file = os.path.join(self.folder, READERS_FILE)
        shared = self._writable or os.access(
            readers_file if os.path.exists(readers_file) else self.folder, os.W_OK
        )
        return lmdb.open(
            self.folder,
            map_size=size,
            readonly=not self._writable,
            sync=self._sync,
            metasync=self._sync,
            create=False,
            mode=0o666,
            max_readers=1024,
            lock=shared,
        )
