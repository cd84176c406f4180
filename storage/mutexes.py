"""Mutexes that a forked child finds free. It has none of the threads that may have held them.

What one guards must be sound wherever its holder stops, as it must be for Ctrl-C.
"""

from __future__ import annotations

import os
import threading
from typing import Final
from weakref import WeakSet

_mutexes: Final[WeakSet[threading.Lock]] = WeakSet()


def mutex() -> threading.Lock:
    lock = threading.Lock()
    _mutexes.add(lock)
    return lock


def _free_all() -> None:
    for lock in _mutexes:
        lock.acquire(blocking=False)
        lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_all)
