"""The `Backend` of a folder: LMDB for the keys, and locks on `snaxdb.lock` for what dies with a process."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager

from ...errors import BusyError, StorageError
from .. import system
from ..backend import CommitSlots, Item, KeyValueStore, Pins, PriorityQueue, Watch
from .commit_slots import FileCommitSlots
from .filelocks import DATA_FILE, LOCKS_FILE, WRITERS, FileLocks, WholeLock, open_beside_data
from .folder import create_store, require_store, sync_new_store
from .kv import LmdbStore
from .pins import FilePins
from .priority import FileQueue


class FolderBackend:
    def __init__(self, folder: str, *, create: bool) -> None:
        """Find a store's folder, or make one. Nothing in it is opened yet."""
        with _translated(f"open a database at {folder}"):
            require_store(folder, create=create)
            self._descriptor = system.open_to_hold(folder)  # while it is open, no other folder gets its inode
            status = os.stat(folder if self._descriptor is None else self._descriptor)
        self.identity: Hashable = status.st_dev, status.st_ino
        self.location = folder
        self.scratch: str | None = folder
        self.on_rewind: Callable[[], None] = lambda: None
        self._locks = FileLocks(os.path.join(folder, LOCKS_FILE))
        self._folder_lock = WholeLock(folder)
        self._lmdb = LmdbStore(folder, self._locks.renew)
        self.kv: KeyValueStore = self._lmdb
        self._start_marks()

    def _start_marks(self) -> None:
        self._marks = FilePins(self._locks), FileQueue(self._locks), FileCommitSlots(self.location)
        self.pins: Pins = self._marks[0]
        self.queue: PriorityQueue = self._marks[1]
        self.slots: CommitSlots | None = (
            self._marks[2] if system.CAN_LIST_LOCKS else None
        )  # or it is too slow

    def open(self, first_records: list[Item] | None) -> None:
        with _translated(f"open a database at {self.location}"):
            if first_records is not None:
                create_store(self.location, self._locks, first_records)
            sync_new_store(self.location)

    def configure(self, *, writable: bool, sync: bool) -> None:
        self._lmdb.configure(writable=writable, sync=sync)

    def admit_writer(self, *, exclusive: bool) -> bool:
        self._locks.require_writable()
        if self._locks.take(WRITERS, shared=not exclusive) and self._folder_lock.take(shared=not exclusive):
            return True
        self.dismiss_writer()
        return False

    def dismiss_writer(self) -> None:
        self._folder_lock.release()
        self._locks.release(WRITERS)

    def admit_server(self) -> ServerFile:
        return ServerFile(self.location)

    def watch(self) -> Watch:
        from .watch import FileWatch

        return FileWatch(self.kv, os.path.join(self.location, DATA_FILE))

    def reclaim(self) -> None:
        self._lmdb.clear_dead_readers()

    def verify(self) -> None:
        self._lmdb.verify()

    def sizes(self) -> tuple[int, int]:
        return self._lmdb.sizes()

    def dump(self, consume: Callable[[Iterator[Item]], None]) -> None:
        self._lmdb.dump(consume)

    def copy_folder(self, to: str) -> None:
        """Write a consistent copy, page by page and with the folder's permissions."""
        from .backup import backup

        backup(self._lmdb, to)

    def suspended(self) -> AbstractContextManager[None]:
        return self._lmdb.suspended()

    def after_fork(self) -> None:
        for marks in self._marks:
            marks.disown()
        self._start_marks()

    def close(self) -> None:
        self._lmdb.close()
        self.dismiss_writer()
        for marks in reversed(self._marks):  # the pins last, since they close the locks file
            marks.close()
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)


class ServerFile:
    """The `ServerState` of a folder. It stays locked until the process ends, as a thread may still commit."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._path = os.path.join(folder, "snaxdb.server")
        with _translated(f"open {self._path}"):
            self._file = open_beside_data(self._path)
            if not system.flock(self._file, shared=False):
                os.close(self._file)
                raise BusyError(f"{folder} has a server already; connect to that one, or stop it")

    def read(self, offset: int, size: int) -> bytes:
        with _translated(f"read {self._path}"):
            return system.read_at(self._file, size, offset)

    def write(self, offset: int, data: bytes, *, sync: bool = False) -> None:
        with _translated(f"write {self._path}"):
            system.write_at(self._file, data, offset)
            if sync:
                system.sync_file(self._file)
                system.sync_folder(self._folder)


@contextmanager
def _translated(action: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(f"cannot {action}: {error.strerror}") from error
