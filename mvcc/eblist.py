"""EB lists and the visibility rule (section 3.6.1 of Ahmed's thesis, after Sardar).

Each version of a node carries the transaction that created it, `valid`, and the one that ended it,
`invalid`. EB(T) lists the transactions that ended before T began, and T itself.

    commit     1    2    3    4    5
    price 10   [---------)              valid 1, invalid 3
    price 12             [---------->   valid 3
                      ^ T begins, with EB(T) = {1, 2, T}, and reads 10 for as long as it runs

Timestamps are commit numbers, so the list needs no room: it is every number up to a horizon.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Final

WITH_DOCUMENT: Final = 0  # the valid timestamp of loaded rows, which are visible whenever their document is


class EBList:
    """`own` is the transaction's own commit number, which it has only once it has committed."""

    __slots__ = ("horizon", "own")

    def __init__(self, horizon: int, own: int | None = None) -> None:
        self.horizon = horizon
        self.own = own

    def __contains__(self, commit: object) -> bool:
        return isinstance(commit, int) and (0 < commit <= self.horizon or commit == self.own)

    def __iter__(self) -> Iterator[int]:
        yield from range(1, self.horizon + 1)
        if self.own is not None:
            yield self.own

    def __len__(self) -> int:
        return self.horizon + (self.own is not None)

    def __repr__(self) -> str:
        return f"EBList(horizon={self.horizon}, own={self.own})"

    def sees(self, valid: int, invalid: int | None = None) -> bool:
        return (valid == WITH_DOCUMENT or valid in self) and invalid not in self
