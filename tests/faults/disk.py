"""Drives disk.c, in a process that has it preloaded, and reads what it recorded."""

import ctypes
import os
import struct
from pathlib import Path
from typing import NamedTuple

WRITE, SYNCED_WRITE, SYNC, RENAME, FOLDER_SYNC, ACKNOWLEDGED = b"wdsrfa"
REFUSE, HALF, AFTERWARDS, KILL, STOP = range(5)
FOR_GOOD = 1 << 30

_HEADER = struct.Struct("qqq")
_shim = ctypes.CDLL(None) if os.name == "posix" else None


class Event(NamedTuple):
    kind: int
    offset: int
    data: bytes


def watch(folder, trace=None):
    descriptor = -1 if trace is None else os.open(trace, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    _shim.disk_watch(os.fsencode(os.path.realpath(folder)), descriptor)


def acknowledge(line):
    number = ctypes.c_int64
    _shim.disk_record(number(ACKNOWLEDGED), number(0), line.encode(), number(len(line)))


def fail(after, count, manner, error):
    """Lets `after` writes and syncs pass, and makes the next `count` fail."""
    _shim.disk_fail(after, count, manner, error)


def mend():
    """Returns how many calls have failed."""
    failures = ctypes.c_int.in_dll(_shim, "disk_failures").value
    fail(0, 0, REFUSE, 0)
    return failures


def read_trace(path):
    trace, at, events = Path(path).read_bytes(), 0, []
    while at < len(trace):
        kind, offset, size = _HEADER.unpack_from(trace, at)
        at += _HEADER.size + size
        events.append(Event(kind, offset, trace[at - size : at]))
    return events
