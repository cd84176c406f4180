"""Frozen records that cost next to nothing to declare.

They are written like frozen dataclasses, and type checkers see them so. Real ones would add some 50 ms to
every start of the command line, since the query engine has more than a hundred.
"""

from __future__ import annotations

from typing import Any, ClassVar, TypeVar, dataclass_transform


@dataclass_transform(frozen_default=True, eq_default=False)
class Record:
    """Compares and hashes by identity. Its `__dict__` holds the fields in the order of their declaration."""

    __match_args__: ClassVar[tuple[str, ...]] = ()
    _defaults: ClassVar[dict[str, object]] = {}

    def __init_subclass__(cls) -> None:
        own = [field for field, kind in cls.__annotations__.items() if not kind.startswith("ClassVar")]
        cls.__match_args__ += tuple(own)  # type: ignore[misc]
        cls._defaults = {field: getattr(cls, field, None) for field in cls.__match_args__}

    def __init__(self, *values: object, **named: object) -> None:
        fields = self.__dict__
        fields.update(self._defaults)
        fields.update(zip(self.__match_args__, values), **named)
        self.__post_init__()

    def __post_init__(self) -> None:
        """A subclass checks its fields here."""

    def __setattr__(self, field: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} is shared between threads and never changes")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(repr(self.__dict__[f]) for f in self.__match_args__)})"


class Value(Record):
    """Equal to another of its class that has equal fields."""

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))


_AnyRecord = TypeVar("_AnyRecord", bound=Record)


def replace(record: _AnyRecord, **changes: Any) -> _AnyRecord:
    """A copy of the record with some fields changed."""
    copy = object.__new__(type(record))
    copy.__dict__.update(record.__dict__, **changes)
    copy.__post_init__()
    return copy
