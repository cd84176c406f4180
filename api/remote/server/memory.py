"""A ceiling on the process's heap, so that a greedy statement gets an error and the system kills nobody.

Linux counts private, writable memory against `RLIMIT_DATA`, which leaves out the store's map.
"""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Final

from .settings import MIB

_USUAL: Final = 4096 * MIB
_CONTAINER_LIMITS: Final = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def default_ceiling() -> int:
    """Half of what the machine or container has, and at most 4 GiB."""
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    return min(_USUAL, min(sizes) // 2)


def set_ceiling(size: int) -> None:
    import resource  # which Windows lacks

    _, most = resource.getrlimit(resource.RLIMIT_DATA)
    with suppress(OSError, ValueError):  # some systems take no such limit
        resource.setrlimit(
            resource.RLIMIT_DATA, (size if most == resource.RLIM_INFINITY else min(size, most), most)
        )


def allow_thread() -> None:
    """A thread's whole stack counts, though little of it is ever touched."""
    import resource

    ceiling, stack = resource.getrlimit(resource.RLIMIT_DATA)[0], resource.getrlimit(resource.RLIMIT_STACK)[0]
    if ceiling != resource.RLIM_INFINITY:
        set_ceiling(ceiling + (8 * MIB if stack == resource.RLIM_INFINITY else stack))
