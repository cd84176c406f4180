"""snaxdb: an embedded, durable XML database in which many threads and processes change one document."""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import (
    BusyError,
    ConflictError,
    CorruptionError,
    DeadlockError,
    DisconnectedError,
    Error,
    ExistsError,
    InDoubtError,
    LimitError,
    LockTimeoutError,
    NotFoundError,
    ParseError,
    QueryError,
    QueryWarning,
    SnapshotTooOldError,
    StorageError,
    UsageError,
)

if TYPE_CHECKING:
    from . import aio, schedules
    from .api.database import Database, open
    from .api.node import Node, Result
    from .api.remote.client.connection import connect
    from .api.transaction import Transaction
    from .txn.protocols import PROTOCOLS

__version__ = "0.2.0"

__all__ = [
    "PROTOCOLS",
    "BusyError",
    "ConflictError",
    "CorruptionError",
    "Database",
    "DeadlockError",
    "DisconnectedError",
    "Error",
    "ExistsError",
    "InDoubtError",
    "LimitError",
    "LockTimeoutError",
    "Node",
    "NotFoundError",
    "ParseError",
    "QueryError",
    "QueryWarning",
    "Result",
    "SnapshotTooOldError",
    "StorageError",
    "Transaction",
    "UsageError",
    "aio",
    "connect",
    "open",
    "schedules",
]

# The engine is imported on first use, so a program pays only for the parts that it needs.
_HOMES = {
    "Database": "api.database",
    "open": "api.database",
    "connect": "api.remote.client.connection",
    "Node": "api.node",
    "Result": "api.node",
    "Transaction": "api.transaction",
    "PROTOCOLS": "txn.protocols",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("aio", "schedules"):
            return import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
        return value

    def __dir__() -> list[str]:
        return __all__
