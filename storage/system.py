"""What differs between operating systems: locks on files, syncs, permissions, limits and consoles.

No other module of the library asks which system it runs on.
"""

from __future__ import annotations

import errno
import os
import sys
import time
from contextlib import suppress
from typing import IO, Any, Final

WINDOWS: Final = sys.platform == "win32"
MAP_EXTENDS_FILE: Final = WINDOWS  # so a map cannot be sparse, and a file cannot shrink under another's map
CAN_LIST_LOCKS: Final = not WINDOWS  # where it cannot, `ByteLocks.find` tries to take them

if sys.platform == "win32":
    import ctypes
    import msvcrt
    import stat
    from ctypes import wintypes

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.CreateFileW.restype = wintypes.HANDLE
    _kernel.CreateJobObjectW.restype = wintypes.HANDLE
    _FAIL_AT_ONCE, _EXCLUSIVE, _LOCK_VIOLATION = 1, 2, 33
    _PAST_CONTENT = 1 << 40  # locks here are mandatory, and would keep a backup tool from reading the file

    class _Overlapped(ctypes.Structure):
        _fields_ = (("status", ctypes.c_size_t * 2), ("offset", ctypes.c_uint64), ("event", wintypes.HANDLE))

    class _JobLimits(ctypes.Structure):
        _fields_ = (
            ("times", ctypes.c_int64 * 2),
            ("flags", wintypes.DWORD),
            ("working_set", ctypes.c_size_t * 2),
            ("processes", wintypes.DWORD),
            ("affinity", ctypes.c_size_t),
            ("classes", wintypes.DWORD * 2),
            ("counters", ctypes.c_uint64 * 6),
            ("process_memory", ctypes.c_size_t),
            ("other_memory", ctypes.c_size_t * 3),
        )

    class ByteLocks:
        """Locks on the bytes of an open file. They belong to the descriptor, and die with its process.

        Each offset stands for two bytes. A lock covers the first and a probe covers both, so ending a probe
        never ends a lock.
        """

        are_losable = False

        def __init__(self, descriptor: int) -> None:
            self._handle = wintypes.HANDLE(msvcrt.get_osfhandle(descriptor))

        def take(self, offset: int, *, shared: bool, wait: bool) -> bool:
            """Lock a byte that is not locked here. It polls, as a wait would hold up the descriptor."""
            while not self._lock(self._span(2 * offset, 1), shared):
                if not wait:
                    return False
                time.sleep(0.001)
            return True

        def release(self, offset: int) -> None:
            while _kernel.UnlockFileEx(self._handle, *self._span(2 * offset, 1)):  # locks stack
                pass

        def release_posix(self, offset: int) -> None:
            """Do nothing: Windows has no POSIX locks."""

        def find(self, offset: int, length: int) -> int | None:
            """Return a locked byte in a range, perhaps our own. The probe briefly blocks others."""
            if self._is_free(offset, length):
                return None
            while length > 1:
                half = length // 2
                offset, length = (
                    (offset + half, length - half) if self._is_free(offset, half) else (offset, half)
                )
            return offset

        def _is_free(self, offset: int, length: int) -> bool:
            span = self._span(2 * offset, 2 * length)
            try:
                return self._lock(span, False)
            finally:  # also if an interrupt hides whether it was taken
                _kernel.UnlockFileEx(self._handle, *span)

        def _lock(self, span: tuple[object, ...], shared: bool) -> bool:
            if _kernel.LockFileEx(self._handle, _FAIL_AT_ONCE | (0 if shared else _EXCLUSIVE), *span):
                return True
            if ctypes.get_last_error() != _LOCK_VIOLATION:
                raise ctypes.WinError(ctypes.get_last_error())
            return False

        @staticmethod
        def _span(offset: int, length: int) -> tuple[object, ...]:
            low, high = wintypes.DWORD(length & 0xFFFFFFFF), wintypes.DWORD(length >> 32)
            return 0, low, high, ctypes.byref(_Overlapped(offset=_PAST_CONTENT + offset))

    def open_file(path: str, flags: int, mode: int = 0o666) -> int:
        return os.open(path, flags | os.O_BINARY, mode)

    def read_at(descriptor: int, size: int, offset: int, /) -> bytes:
        """Read at an offset. One thread at a time may use the descriptor."""
        os.lseek(descriptor, offset, os.SEEK_SET)
        return os.read(descriptor, size)

    def write_at(descriptor: int, data: bytes, offset: int, /) -> int:
        os.lseek(descriptor, offset, os.SEEK_SET)
        return os.write(descriptor, data)

    def sync_file(descriptor: int) -> None:
        os.fsync(descriptor)

    def sync_folder(folder: str) -> None:
        """Make the names in a folder survive power loss, on the file systems that let a folder be synced."""
        write, share_all, existing, as_folder = 0x40000000, 7, 3, 0x02000000
        handle = wintypes.HANDLE(
            _kernel.CreateFileW(folder, write, share_all, None, existing, as_folder, None)
        )
        if handle.value != wintypes.HANDLE(-1).value:
            _kernel.FlushFileBuffers(handle)
            _kernel.CloseHandle(handle)

    def may_write(path: str) -> bool:
        """Say whether a file may be written, by trying, since `os.access` ignores access control lists."""
        try:
            os.close(os.open(path, os.O_RDWR))
        except OSError:
            return False
        return True

    def copy_access(target: int | str, model: os.stat_result, mode: int) -> None:
        """Do nothing: a new file inherits its folder's access control list."""

    def open_to_hold(path: str) -> int | None:
        """Return None: on Windows locks are not lost, and an open store cannot be removed."""
        return None

    def flock(descriptor: int, *, shared: bool, wait: bool = False) -> bool:
        """Lock a whole file, by convention through its first byte."""
        return ByteLocks(descriptor).take(0, shared=shared, wait=wait)

    def unflock(descriptor: int) -> None:
        ByteLocks(descriptor).release(0)

    def replace_file(source: str, target: str) -> None:
        """Rename a file over another. It tries for a second, since virus scanners hold new files open."""
        for _ in range(20):
            with suppress(PermissionError):
                return os.replace(source, target)
            time.sleep(0.05)
        raise PermissionError(errno.EACCES, "a program has it open, or it may not be replaced", target)

    def is_plain_folder(entry: os.DirEntry[str]) -> bool:
        """Say whether it is a folder, and no link or junction."""
        tag = entry.stat(follow_symlinks=False).st_reparse_tag
        return entry.is_dir(follow_symlinks=False) and tag != stat.IO_REPARSE_TAG_MOUNT_POINT

    def expand_wildcards(path: str) -> list[str]:
        """Return the paths that `*` and `?` match, or else the path itself. Windows shells do not."""
        from glob import glob

        drive, rest = os.path.splitdrive(path)
        matches = glob(drive + rest.replace("[", "[[]")) if "*" in rest or "?" in rest else []
        return sorted(matches) or [path]

    def is_broken_pipe(error: BaseException | None) -> bool:
        """Say whether a write failed because its reader has gone, which Windows may report as EINVAL."""
        is_invalid = isinstance(error, OSError) and error.errno == errno.EINVAL
        return isinstance(error, BrokenPipeError) or (is_invalid and not getattr(error, "filename", None))

    def is_terminal(stream: IO[Any]) -> bool:
        """Say whether it is a console. NUL also claims to be a terminal."""
        if not stream.isatty():
            return False
        handle = wintypes.HANDLE(msvcrt.get_osfhandle(stream.fileno()))
        return bool(_kernel.GetConsoleMode(handle, ctypes.byref(wintypes.DWORD())))

    def can_edit_lines() -> bool:
        """Say whether a line editor can run. It draws through standard output here."""
        return is_terminal(sys.stdin) and is_terminal(sys.stdout)

    def physical_memory() -> int:
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which begins with its own size
        _kernel.GlobalMemoryStatusEx(status)
        return int(status[1])

    def limit_heap(size: int) -> None:
        """Bound the memory that this process commits, through a job object. Mapped files do not count."""
        job = wintypes.HANDLE(_kernel.CreateJobObjectW(None, None))
        limits, extended = _JobLimits(flags=0x100, process_memory=size), 9
        if _kernel.SetInformationJobObject(job, extended, ctypes.byref(limits), ctypes.sizeof(limits)):
            _kernel.AssignProcessToJobObject(job, wintypes.HANDLE(-1))  # which stands for this process

    def allow_thread() -> None:
        """Do nothing: only the touched part of a thread's stack counts against the heap limit."""

else:
    import fcntl
    import struct

    # Systems order the fields of `struct flock` differently.
    _KIND_FIRST = sys.platform == "linux"
    _FLOCK = struct.Struct("hhqqi4x" if _KIND_FIRST else "qqihh8x")
    _REFUSED = (errno.EACCES, errno.EAGAIN)

    def _description_commands() -> tuple[int, int, int] | None:
        """Return the commands that test, take and wait for a lock of an open file description."""
        with suppress(AttributeError):
            return fcntl.F_OFD_GETLK, fcntl.F_OFD_SETLK, fcntl.F_OFD_SETLKW
        # A Python that was built on an older system lacks the names.
        return {"linux": (36, 37, 38), "darwin": (92, 90, 91)}.get(sys.platform)

    class ByteLocks:
        """Locks on the bytes of an open file. They belong to the descriptor, and die with its process.

        A system without such locks has only POSIX's, which belong to the process and `are_losable`: closing
        *any* descriptor of the file drops them all.
        """

        def __init__(self, descriptor: int) -> None:
            self._descriptor = descriptor
            self._ask, self._set, self._wait = fcntl.F_GETLK, fcntl.F_SETLK, fcntl.F_SETLKW
            self.are_losable = True
            if commands := _description_commands():
                with suppress(OSError):  # the kernel or the file system may lack them
                    self._call(commands[0], fcntl.F_RDLCK, 0, 1)
                    (self._ask, self._set, self._wait), self.are_losable = commands, False

        def take(self, offset: int, *, shared: bool, wait: bool) -> bool:
            """Lock a byte, unless another's lock is in the way."""
            try:
                self._call(
                    self._wait if wait else self._set, fcntl.F_RDLCK if shared else fcntl.F_WRLCK, offset, 1
                )
            except OSError as error:
                if error.errno in _REFUSED:
                    return False
                raise
            return True

        def release(self, offset: int) -> None:
            self._call(self._set, fcntl.F_UNLCK, offset, 1)

        def release_posix(self, offset: int) -> None:
            """Release a POSIX lock that this process has, through whichever descriptor."""
            self._call(fcntl.F_SETLK, fcntl.F_UNLCK, offset, 1)

        def find(self, offset: int, length: int) -> int | None:
            """Return a byte in a range that another has locked. The test blocks nobody."""
            fields = _FLOCK.unpack(self._call(self._ask, fcntl.F_WRLCK, offset, length))
            kind, start = (fields[0], fields[2]) if _KIND_FIRST else (fields[3], fields[0])
            return None if kind == fcntl.F_UNLCK else max(int(start), offset)

        def _call(self, command: int, kind: int, offset: int, length: int) -> bytes:
            if _KIND_FIRST:
                return fcntl.fcntl(
                    self._descriptor, command, _FLOCK.pack(kind, os.SEEK_SET, offset, length, 0)
                )
            return fcntl.fcntl(self._descriptor, command, _FLOCK.pack(offset, length, 0, kind, os.SEEK_SET))

    open_file, read_at, write_at, replace_file = os.open, os.pread, os.pwrite, os.replace

    def sync_file(descriptor: int) -> None:
        """Bring a file to the disk. On macOS `fsync` only reaches the drive's cache."""
        if (full_sync := getattr(fcntl, "F_FULLFSYNC", None)) is not None:
            try:
                fcntl.fcntl(descriptor, full_sync)
                return
            except OSError as error:
                if error.errno not in (errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL, errno.ENOTTY):
                    raise
        os.fsync(descriptor)

    def sync_folder(folder: str) -> None:
        """Make the names in a folder survive power loss, on the file systems that let a folder be synced."""
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync_file(descriptor)
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
        finally:
            os.close(descriptor)

    def may_write(path: str) -> bool:
        """Say whether a file may be written. It is not opened, since closing it could drop locks."""
        return os.access(path, os.W_OK, effective_ids=os.access in os.supports_effective_ids)

    def copy_access(target: int | str, model: os.stat_result, mode: int) -> None:
        """Give a new file a mode, and another file's owner and group as far as this user may."""
        for owner in model.st_uid, -1:
            with suppress(OSError):
                os.chown(target, owner, model.st_gid)
                break
        if os.stat(target).st_gid != model.st_gid:  # its group may do no more than anybody
            mode &= ~0o070 | mode << 3 & 0o070
        with suppress(OSError):  # some file systems have no modes
            os.chmod(target, mode)

    def open_to_hold(path: str) -> int | None:
        """Open a file or folder, to `flock` it or to keep its inode. None on a system that needs neither."""
        return os.open(path, os.O_RDONLY)

    def flock(descriptor: int, *, shared: bool, wait: bool = False) -> bool:
        """Lock a whole file or folder for a descriptor. It succeeds where there are no such locks."""
        try:
            fcntl.flock(
                descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB)
            )
        except OSError as error:
            if wait:
                raise
            return error.errno not in _REFUSED
        return True

    def unflock(descriptor: int) -> None:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_UN)

    def is_plain_folder(entry: os.DirEntry[str]) -> bool:
        return entry.is_dir(follow_symlinks=False)

    def expand_wildcards(path: str) -> list[str]:
        """Return the path as it is, since the shell has expanded it."""
        return [path]

    def is_broken_pipe(error: BaseException | None) -> bool:
        return isinstance(error, BrokenPipeError)

    def is_terminal(stream: IO[Any]) -> bool:
        return stream.isatty()

    def can_edit_lines() -> bool:
        return sys.stdin.isatty()

    def physical_memory() -> int:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")

    def limit_heap(size: int) -> None:
        """Bound this process's private, writable memory, where the system can. Mapped files do not count."""
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_DATA)
        with suppress(OSError, ValueError):  # some systems take no such limit
            resource.setrlimit(
                resource.RLIMIT_DATA, (size if most == resource.RLIM_INFINITY else min(size, most), most)
            )

    def allow_thread() -> None:
        """Raise the heap limit by a thread's stack, all of which counts though little is touched."""
        import resource

        heap, stack = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_DATA, resource.RLIMIT_STACK))
        if heap != resource.RLIM_INFINITY:
            limit_heap(heap + (8 << 20 if stack == resource.RLIM_INFINITY else stack))


def report_writes(path: str) -> IO[bytes] | None:
    """Return a stream that has data after each write to a file, if the system gives one: Linux's inotify."""
    if sys.platform == "linux":
        with suppress(ImportError, OSError, AttributeError):
            from ctypes import CDLL

            library, in_modify = CDLL(None), 2
            if (descriptor := library.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)) >= 0:
                reports = open(descriptor, "rb", buffering=0)  # noqa: SIM115
                if library.inotify_add_watch(descriptor, os.fsencode(path), in_modify) >= 0:
                    return reports
                reports.close()
    return None


def await_report(reports: IO[bytes], seconds: float) -> bool:
    """Wait for data in a stream from `report_writes`, and discard it. Returns whether there was any."""
    import selectors

    with getattr(selectors, "PollSelector", selectors.SelectSelector)() as selector:
        selector.register(reports, selectors.EVENT_READ)
        return bool(selector.select(seconds) and reports.read(4096))
