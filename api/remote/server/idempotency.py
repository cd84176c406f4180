"""Finds out whether a transaction or request has committed, so that a retry is never applied twice.

Each commit carries a token: a digest of a transaction's id or a request's key, then a colon, then the
request's fingerprint. It is written in the commit's own record, so no crash can part the two. Only this
server writes tokens, so its index of them is whole for all commits after some start; older ones are searched
in the log itself. So is a commit that is *in doubt*, as its write failed and may be stored even so.

A failover may lose commits. A receipt is therefore given only once the store has answered, and the index is
made anew for a store that has been replaced.
"""

from __future__ import annotations

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import suppress
from typing import Final, NamedTuple

from ....errors import ConflictError, Error, InDoubtError, SnapshotTooOldError, StorageError
from ....mvcc.log.records import read_commits
from ....mvcc.store import Store
from ....txn.engine import Handle
from ...transaction import Transaction

INDEXED: Final = 100_000


class Committed(NamedTuple):
    commit: int
    fingerprint: str


def token_of(name: str, fingerprint: str = "") -> str:
    return f"{_digest(name)}:{fingerprint}"


class TokenIndex:
    def __init__(self, handle: Handle, indexed: int = INDEXED) -> None:
        self._handle = handle
        self._indexed = indexed
        self._mutex = threading.Lock()
        if not handle.readonly:  # another process may still be writing a commit for the last server
            handle.on_store(lambda store: store.kv.write(lambda _: None), writes=True)
        self._receipts = handle.on_store(lambda store: _Receipts(store, indexed))
        self._doubts: dict[str, int] = {}  # by digest, the horizon of each commit that is in doubt

    def commit(self, tx: Transaction, token: str | None) -> int | None:
        """Commit with a token. A failure, of the sync or for want of memory, may leave it stored even so."""
        txn = tx._txn
        if token is None:
            return tx.commit()
        txn.token, horizon, store = token, tx.eb.horizon, txn.view.store
        try:
            return tx.commit()
        except ConflictError:
            raise
        except Exception as error:
            if txn.number is None:  # after InDoubtError, the store has just been asked in vain
                self._doubt(token, horizon, ask=not isinstance(error, InDoubtError))
            raise
        finally:
            if txn.number is not None and not self._record(store, token, txn.number):
                self._doubt(token, horizon, ask=True)  # a failover came before or after it

    def may_have(self, name: str) -> bool:
        """Say whether a recent commit is stored or in doubt, without asking the store."""
        digest = _digest(name)
        return digest in self._doubts or digest in self._receipts.known

    def find(self, name: str, since: int | None) -> Committed | None:
        """Return the commit that was made under a name, or None.

        `since` is a commit from before the name was first used. With it, None is certain.
        """
        receipts = self._receipts
        is_covered = receipts.store is self._handle.engine.store and (
            since is None or since >= receipts.start
        )
        if is_covered and not self.may_have(name):
            return None
        try:
            return self._look_up(_digest(name), since)
        except StorageError as error:
            raise InDoubtError(
                f"{error}. Whether it has committed is not known yet; later, send it again"
            ) from None

    def _record(self, store: Store, token: str, commit: int) -> bool:
        """Index a commit, unless the index is of another store."""
        with self._mutex:
            if is_same := self._receipts.store is store:
                self._receipts.add(token, commit)
        return is_same

    def _doubt(self, token: str, horizon: int, *, ask: bool) -> None:
        self._doubts[digest := token.partition(":")[0]] = horizon
        if ask:
            with suppress(Error):
                self._look_up(digest, None)

    def _look_up(self, digest: str, since: int | None) -> Committed | None:
        def look(store: Store) -> Committed | None:
            if (horizon := self._doubts.get(digest)) is not None:
                store.kv.settle()
            last = store.meta().last  # which notices a failover
            with self._mutex:
                if self._receipts.store is not store:
                    self._receipts = _Receipts(store, self._indexed)
                receipts = self._receipts
                receipt, start = receipts.known.get(digest), receipts.start
            if receipt is None and horizon is not None:
                if receipt := _search(store, digest, horizon, last):
                    self._record(store, f"{digest}:{receipt.fingerprint}", receipt.commit)
            elif receipt is None and since is not None and since < start:
                receipt = _search(store, digest, since, start)
            if not store.is_rewound:
                self._doubts.pop(digest, None)
            return receipt

        return self._handle.on_store(look)


class _Receipts:
    """The tokens of one store's commits after `start`, by digest."""

    def __init__(self, store: Store, most: int) -> None:
        self.store = store
        self.known: OrderedDict[str, Committed] = OrderedDict()
        self._most = most
        with store.pinning_history():
            meta = store.meta()
            self.start = max(0, meta.floor - 1, meta.last - most)
            for token, commit in _tokens(store, self.start, meta.last):
                self.add(token, commit)

    def add(self, token: str, commit: int) -> None:
        digest, _, fingerprint = token.partition(":")
        self.known[digest] = Committed(commit, fingerprint)
        if len(self.known) > self._most:
            self.start = max(self.start, self.known.popitem(last=False)[1].commit)


def _search(store: Store, digest: str, since: int, last: int) -> Committed | None:
    with store.pinning_history():
        kept = max(since, store.meta().floor - 1)
        for token, commit in _tokens(store, kept, last):
            if token.startswith(digest):
                return Committed(commit, token.partition(":")[2])
    if kept > since:
        raise SnapshotTooOldError(
            f"it is too old to know whether it committed, as the log after commit {since} has been "
            "vacuumed; look at the data, and raise `history` to keep more"
        )
    return None


def _tokens(store: Store, after: int, last: int) -> Iterator[tuple[str, int]]:
    commits = read_commits(store.kv, after, last)
    return ((commit.token, commit.number) for commit in commits if commit.token)


def _digest(name: str) -> str:
    return hashlib.blake2b(name.encode(), digest_size=16).hexdigest()
