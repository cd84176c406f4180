"""The members that only the database itself has, and what a client of a server can do instead.

Each raises AttributeError, so `hasattr` tells a connection from a database.
"""

from __future__ import annotations

from typing import Final

_SETTINGS: Final = ("history", "fulltext")
_COMMANDS: Final = (*_SETTINGS, "checkout", "checkin", "backup", "stats", "vacuum", "check")


def connection_lacks(owner: object, name: str) -> AttributeError:
    """Return the error for a name that a connection does not have. `set_…` is how asyncio assigns."""
    command = name[4:] if name.startswith("set_") and name[4:] in _SETTINGS else name
    if command not in _COMMANDS:
        return _unknown(owner, name)
    return AttributeError(
        f"`{name}` does not work through a server; open the database's folder or PostgreSQL URL with "
        f"snaxdb.open(), or run `snaxdb {command}` on that. The server can go on running"
    )


def refuse_setting(owner: object, name: str) -> None:
    """Raise if an assignment is meant for the database, since it would only make a Python attribute."""
    if name in _SETTINGS:
        raise connection_lacks(owner, name)


def transaction_lacks(owner: object, name: str) -> AttributeError:
    if name != "eb":
        return _unknown(owner, name)
    return AttributeError(
        "a transaction's `eb` stays in the server; to read a known commit, begin with transaction(at=N)"
    )


def _unknown(owner: object, name: str) -> AttributeError:
    return AttributeError(f"{type(owner).__name__!r} object has no attribute {name!r}", name=name, obj=owner)
