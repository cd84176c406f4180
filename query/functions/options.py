"""Reading the map of options that some functions take."""

from __future__ import annotations

from ...errors import QueryError
from ..values import AtomicType, Item, Map, SequenceType, converter


def option(options: Map | None, name: str, kind: str | SequenceType, default: Item = None) -> Item:
    """The one value of an option, converted as an argument of that atomic or sequence type would be."""
    if options is None or name not in options.entries:
        return default
    expected = SequenceType(AtomicType(kind)) if isinstance(kind, str) else kind
    value = converter(expected, f"the option {name}")(options.get(name))
    return value[0] if value else default


def choice(options: Map | None, name: str, allowed: tuple[str, ...], default: str) -> str:
    value: str = option(options, name, "string", default)
    if value not in allowed:
        raise QueryError("FOJS0005", f'the option {name} must be one of {", ".join(allowed)}, not "{value}"')
    return value
