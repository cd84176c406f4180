"""Keeping LMDB's own lock file trustworthy.

`lock.mdb` holds LMDB's two mutexes and its table of readers. A process shows that it is alive by two POSIX
locks on that file: byte 0, without which the next process to open the store resets the file, and the byte at
its process id, without which others clear its reader slots. Reading the file from inside the process, as
`shutil.copytree` does, drops both. So they are replaced by locks that cannot be lost.

That leaves systems without such locks, and a lock file that someone removes. For those, each process also
holds an `flock` on the data file, and none opens a store that is in use while nobody holds byte 0.

LMDB does not tell whether the holder of its write lock is alive. So a writer shows that by one more byte.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Final

from .. import system
from .filelocks import DATA_FILE, FileLocks, WholeLock

if TYPE_CHECKING:
    from .semaphores import Semaphores

READERS_FILE: Final = "lock.mdb"
_IN_USE: Final = 0
_WRITING: Final = 1 << 32  # above every process id
_SEMAPHORE_NAME: Final = b"/MDBr"  # what follows the file's first eight bytes, if its mutexes are semaphores


class LmdbLocks:
    """The locks of one open LMDB environment. Close the environment between `let_go` and `close`."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._file = FileLocks(os.path.join(folder, READERS_FILE))
        self._presence = WholeLock(os.path.join(folder, DATA_FILE))
        self._is_writing = False
        self.semaphores: Semaphores | None = None

    @property
    def is_writable(self) -> bool:
        return self._file.is_writable

    @property
    def are_losable(self) -> bool:
        return self._file.are_losable

    def enter(self) -> bool:
        """Announce this process, and say whether LMDB can open the store without resetting others' locks."""
        is_alone = self._presence.take(shared=False)
        return self._presence.take(shared=True) and (is_alone or self._file.holder(_IN_USE) is not None)

    def opening(self) -> AbstractContextManager[None]:
        """Keep others from opening the store, where that sets the size of its file."""
        return self._file.holding(_IN_USE) if system.MAP_EXTENDS_FILE else nullcontext()

    def has_semaphores(self) -> bool:
        """Say whether the process that last reset the lock file made its mutexes semaphores."""
        if system.WINDOWS:  # where LMDB's lock on byte 0 forbids reading it
            return False
        return system.read_at(self._file.require_writable(), len(_SEMAPHORE_NAME), 8) == _SEMAPHORE_NAME

    def guard_semaphores(self) -> None:
        from .semaphores import Semaphores

        self.semaphores = Semaphores(self._folder, self._file.require_writable())

    def secure(self) -> bool:
        """Replace LMDB's two locks, once its first read has taken them, and say whether that succeeded."""
        return system.WINDOWS or (self._file.take(_IN_USE, shared=True) and self._file.take_over(os.getpid()))

    def begin_write(self) -> None:
        self._is_writing = True
        self._file.take(_WRITING, shared=True, wait=True)

    def end_write(self) -> None:
        self._is_writing = False
        self._file.release(_WRITING)

    def has_writer(self) -> bool:
        """Say whether a living process is between `begin_write` and `end_write`."""
        return self._is_writing or self._file.holder(_WRITING) is not None

    def renew(self) -> None:
        self._file.renew()

    def would_clear_living(self, table: Callable[[], str]) -> bool:
        """Say whether LMDB would take a live reader for dead because its process has lost its locks."""
        if not self.are_losable:
            return False
        others = set(map(int, re.findall(r"^ *(\d+) ", table(), re.MULTILINE))) - {os.getpid()}
        return any(self._file.holder(pid) is None and _is_running(pid) for pid in others)

    def let_go(self) -> None:
        """Release the locks, so that LMDB can tell whether it is the last to close the store."""
        self._file.release_all()

    def close(self) -> None:
        self._file.close()
        self._presence.release()


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True
