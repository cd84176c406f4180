"""Marks that other processes can see and that die with their process: POSIX locks on single bytes.

A locked byte need not exist; only its offset means something. POSIX drops all of a process's locks on a file
when any descriptor for it closes, so a process has one `FileLocks` for a file.
"""

from __future__ import annotations

import errno
import os
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

from ..errors import StorageError

try:
    import fcntl
except ImportError:  # reported when a store is opened
    fcntl = None  # type: ignore[assignment]

LOCKS_FILE: Final = "snaxdb.lock"

# The regions of the file.
CREATING: Final = 0
WRITERS: Final = 1  # shared by writable handles, exclusive under a lock protocol
LOADS: Final = 1 << 20  # plus the id of a document that is being loaded
PINS: Final = 1 << 41  # plus a horizon that some transaction reads


def require_file_locks() -> None:
    if fcntl is None:
        raise StorageError("snaxdb needs POSIX file locks, which this system lacks; on Windows, use WSL")


class FileLocks:
    """Without the right to write the file, every lock is granted and nobody else sees it."""

    def __init__(self, path: str, mode: int = 0o666) -> None:
        self.descriptor: int | None = None
        try:
            self.descriptor = os.open(path, os.O_RDWR | os.O_CREAT, mode)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
                raise StorageError(f"cannot open {error.filename}: {error.strerror}") from error

    def close(self) -> None:
        descriptor, self.descriptor = self.descriptor, None
        if descriptor is not None:
            os.close(descriptor)

    def take(self, offset: int, *, shared: bool = False) -> bool:
        """Lock a byte, unless another process is in the way."""
        return self._call((fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB, offset)

    def wait_for(self, offset: int, *, shared: bool = False) -> None:
        self._call(fcntl.LOCK_SH if shared else fcntl.LOCK_EX, offset)

    def release(self, offset: int, length: int = 1) -> None:
        """A length of 0 reaches to the end."""
        self._call(fcntl.LOCK_UN, offset, length)

    @contextmanager
    def holding(self, offset: int) -> Iterator[None]:
        """Wait for a byte, and hold it inside the block."""
        self.wait_for(offset)
        try:
            yield
        finally:
            self.release(offset)

    def holder(self, offset: int, length: int = 1) -> int | None:
        """The offset of some lock that another process holds in the range."""
        if self.descriptor is None:
            return None
        # Asking, unlike trying to lock, is never in a reader's way. Systems order the fields differently.
        if sys.platform == "linux":
            asked = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, offset, length, 0)
            kind, _, start, _, _ = struct.unpack(
                "hhqqi4x", fcntl.fcntl(self.descriptor, fcntl.F_GETLK, asked)
            )
        else:
            asked = struct.pack("qqihh8x", offset, length, 0, fcntl.F_WRLCK, os.SEEK_SET)
            start, _, _, kind, _ = struct.unpack(
                "qqihh8x", fcntl.fcntl(self.descriptor, fcntl.F_GETLK, asked)
            )
        return None if kind == fcntl.F_UNLCK else max(int(start), offset)

    def _call(self, command: int, offset: int, length: int = 1) -> bool:
        if self.descriptor is not None:
            try:
                fcntl.lockf(self.descriptor, command, length, offset)
            except OSError as error:
                if error.errno in (errno.EACCES, errno.EAGAIN):
                    return False
                raise StorageError(f"cannot lock the store ({error.strerror}); use a local disk") from error
        return True
