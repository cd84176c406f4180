"""fn:error and fn:trace."""

from __future__ import annotations

from typing import NoReturn

from ...errors import QueryError
from ..values import Item, Items, Map, QName
from .registry import builtin


class _ErrorValue(list[Item]):
    """It may hold nodes and functions, which cannot be pickled, so a pickled error goes without it."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return list, ()


@builtin("error([QName?, string, item*]) as item*", impure=True)
def error(code: QName | None = None, description: str | None = None, value: Items | None = None) -> NoReturn:
    """`try`/`catch` finds the code's namespace in `_qname`, and the error's value in `_value`."""
    code = code or QName("http://www.w3.org/2005/xqt-errors", "FOER0000", "err")
    raised = QueryError(code.local, "error() was called" if description is None else str(description))
    vars(raised).update(_qname=code, _value=_ErrorValue(value or ()))
    raise raised


@builtin("trace(item*, [string]) as item*", impure=True)
def trace(items: Items, label: str = "") -> Items:
    """Logs to `snaxdb.trace` as a warning, which shows unless the application says otherwise."""
    import logging

    from .serialization import serialize

    shown = serialize(items, Map.of([("method", ["adaptive"]), ("item-separator", [", "])])) or "()"
    logging.getLogger("snaxdb.trace").warning("%s", f"{label} {shown}" if label else shown)
    return items
