"""The lists and dicts that history's calls return. They differ from plain ones only in how they are shown."""

from __future__ import annotations

from itertools import islice
from typing import Any, ClassVar, TypeVar

T = TypeVar("T")


class _Records(list[T]):
    _NOUN: ClassVar[str]

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return type(self)(found) if isinstance(index, slice) else found

    def __repr__(self) -> str:
        from .display import records_repr

        return records_repr(self) if self._are_records() else super().__repr__()

    def _repr_html_(self) -> str | None:
        from .display import records_html

        return records_html(self, self._NOUN) if self._are_records() else None

    def _are_records(self) -> bool:
        """Its owner may have put other things in."""
        return all(hasattr(kind, "_fields") for kind in set(map(type, self)))


class Log(_Records[T]):
    _NOUN = "commit"


class Diff(_Records[T]):
    _NOUN = "change"


class Versions(_Records[T]):
    _NOUN = "version"


class Diffs(dict[str, list[Any]]):
    """Diffs by document."""

    def __repr__(self) -> str:
        from .display import ROWS

        shown = [f"{name!r}: {changes!r}" for name, changes in islice(self.items(), ROWS)]
        if len(self) > ROWS:
            shown.append(f"... {len(self) - ROWS:,} more ...")
        return "{" + ",\n ".join(shown) + "}"

    def _repr_html_(self) -> str:
        from .display import ROWS, counted, table

        rows = ((name, *change) for name, changes in self.items() for change in changes)
        caption = counted(sum(map(len, self.values())), "change")
        return table(("document", "action", "path", "old", "new"), islice(rows, ROWS), caption)
