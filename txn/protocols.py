"""The protocols by name."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Final

from ..errors import UsageError
from .control import Control, Optimistic

if TYPE_CHECKING:
    from .engine import Handle

PROTOCOLS: Final[Mapping[str, str]] = MappingProxyType(
    {
        "snax": "snapshot isolation: the first committer wins",
        "optix": "serializable, by backward validation",
    }
)


def is_locking(protocol: str) -> bool:
    """Also refuses an unknown name."""
    if not isinstance(protocol, str) or protocol not in PROTOCOLS:
        raise UsageError(f"there is no protocol {protocol!r}; choose one of {', '.join(PROTOCOLS)}")
    return protocol not in ("snax", "optix")


def control_for(
    handle: Handle, protocol: str | None, readonly: bool, past: bool, lock_timeout: float | None
) -> Control:
    """A new transaction's concurrency control. A reader needs none: its snapshot is enough."""
    chosen = handle.protocol if protocol is None else protocol
    is_locking(chosen)
    return Optimistic() if chosen == "optix" and not readonly else Control()
