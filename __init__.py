"""snaxdb: an embedded, durable XML database in which many threads and processes change one document."""

from .api.database import Database, open
from .api.node import Node, Result
from .api.transaction import Transaction
from .errors import (
    BusyError,
    ConflictError,
    CorruptionError,
    DeadlockError,
    Error,
    ExistsError,
    LimitError,
    LockTimeoutError,
    NotFoundError,
    ParseError,
    QueryError,
    SnapshotTooOldError,
    StorageError,
    UsageError,
)
from .txn.protocols import PROTOCOLS

__version__ = "0.1.0.dev0"

__all__ = [
    "PROTOCOLS",
    "BusyError",
    "ConflictError",
    "CorruptionError",
    "Database",
    "DeadlockError",
    "Error",
    "ExistsError",
    "LimitError",
    "LockTimeoutError",
    "Node",
    "NotFoundError",
    "ParseError",
    "QueryError",
    "Result",
    "SnapshotTooOldError",
    "StorageError",
    "Transaction",
    "UsageError",
    "open",
]
