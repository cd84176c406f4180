"""Reads and writes inside one of LMDB's transactions.

LMDB goes to no key before a `PageVerifier` has inspected the pages there.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Final

from ..backend import Item
from .page_check import PageVerifier

_ONE_PAGE: Final = 4080  # what a value may take of the smallest page; on larger pages it only costs a delete


def read_version(txn: Any, _: PageVerifier) -> int:
    version: int = txn.id()
    return version


def read_record(txn: Any, verifier: PageVerifier, key: bytes) -> bytes | None:
    verifier.verify_around(key)
    record: bytes | None = txn.get(key)
    return record


def read_first(txn: Any, verifier: PageVerifier, key: bytes) -> Item | None:
    verifier.verify_around(key)
    cursor = txn.cursor()
    item: Item | None = cursor.item() if cursor.set_range(key) else None
    return item


def read_previous(txn: Any, verifier: PageVerifier, key: bytes) -> Item | None:
    verifier.verify_around(key)
    cursor = txn.cursor()
    item: Item | None = cursor.item() if (cursor.prev() if cursor.set_range(key) else cursor.last()) else None
    return item


def read_range(txn: Any, verifier: PageVerifier, low: bytes, high: bytes, limit: int) -> list[Item]:
    items: list[Item] = []
    verified = verifier.verify_around(low)
    cursor = txn.cursor()
    found = cursor.set_range(low)
    while found and len(items) < limit and (key := cursor.key()) < high:
        items.append(cursor.item())
        if key >= verified:
            verified = verifier.verify_around(key)
        found = cursor.next()
    return items


def read_all(txn: Any) -> Iterator[Item]:
    cursor = txn.cursor()
    found = cursor.set_range(b"\0")
    while found:
        yield cursor.item()
        found = cursor.next()


class LmdbBatch:
    """A `Batch`: one of LMDB's write transactions."""

    def __init__(self, txn: Any, verifier: PageVerifier) -> None:
        self._txn = txn
        self._verifier = verifier
        self.version: int = txn.id()

    def get(self, key: bytes) -> bytes | None:
        return read_record(self._txn, self._verifier, key)

    def put(self, key: bytes, record: bytes) -> None:
        self._verifier.verify_around(key)
        self._txn.put(key, record)

    def delete(self, key: bytes) -> None:
        self._verifier.verify_around(key)
        self._txn.delete(key)

    def replace(self, key: bytes, record: bytes) -> None:
        """Delete a large record before putting another, since this batch may have written it.

        LMDB would keep all of its pages for a smaller one, which the page check takes for damage.
        """
        if len(self.get(key) or b"") > _ONE_PAGE:
            self.delete(key)
        self.put(key, record)

    def seek(self, key: bytes) -> Item | None:
        return read_first(self._txn, self._verifier, key)

    def before(self, key: bytes) -> Item | None:
        return read_previous(self._txn, self._verifier, key)

    def range(self, low: bytes, high: bytes, limit: int) -> list[Item]:
        return read_range(self._txn, self._verifier, low, high, limit)
