"""Documents' entity tags, and preconditions on them that hold until the commit.

A tag is a keyed digest of the document's revision. The key is the store's own, since another store at the
same URL, such as a restored backup, gives the same ids and commit numbers to other content. The release is
digested too, since a strong tag vouches for the very bytes of an export.

After a failover that lost commits, PostgreSQL too gives the same numbers to other content. So there the log
record of the revision's commit is digested as well. If that has been vacuumed, a random value stands in,
which lasts until the server stops or meets such a failover.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from typing import Final

from .... import __version__
from ....mvcc.log.delta import live_versions
from ....mvcc.log.records import DROPPED, LOADED, UPDATED
from ....mvcc.revisions import Revisions
from ....mvcc.store import Store
from ....mvcc.view import View
from ....storage import keys
from ....storage.cache import Cache
from ....storage.locations import is_postgres
from ....txn.transaction import Txn, require_document
from .preconditions import UNTAGGED, Preconditions

_CACHED_COMMITS: Final = 10_000


class _Versions:
    """Names for the states of one store's documents. No name stands for two contents."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._revisions = Revisions(store)
        self._may_rewind = is_postgres(store.backend.location)
        self._marks: Cache[int, str] = Cache(_CACHED_COMMITS)
        self._stand_in = os.urandom(16)

    def find(self, view: View, name: str) -> str | None:
        revision = self._revisions.find(view.snapshot, name)
        if revision is None:
            return None
        version = f"{revision.document} {revision.commit}"
        if not self._may_rewind:
            return version
        loaded = live_versions(view.snapshot.catalog(), [name.encode()])[0][3]
        return f"{version} {self._mark(revision.commit or loaded)}"

    def _mark(self, commit: int) -> str:
        if (mark := self._marks.get(commit)) is None:
            record = self.store.kv.get(keys.log(commit)) or self._stand_in
            self._marks.put(commit, mark := hashlib.blake2b(record, digest_size=16).hexdigest(), 1)
        return mark


class ETags:
    def __init__(self, store: Store, digest: Callable[[str], bytes]) -> None:
        self._versions = _Versions(store)
        self._digest = digest

    def current(self, view: View, name: str) -> bytes | None:
        """The tag of a document as a view has it, or None if it has no such document."""
        if name in view.editors or name in view.replaced:
            return UNTAGGED if view.has(name) else None
        if (versions := self._versions).store is not view.store:
            versions = _Versions(view.store)
            if not view.store.is_rewound:
                self._versions = versions
        if (version := versions.find(view, name)) is None:
            return None
        digest = self._digest(f"{__version__} version {version}")
        return f'"{digest.hex()}"'.encode()

    def test(self, view: View, name: str, preconditions: Preconditions) -> None:
        """Refuse a statement that only reads, if a precondition is false."""
        require_document(view, name)
        preconditions.require(self.current(view, name), name)

    def hold(self, txn: Txn, name: str, preconditions: Preconditions, *, may_create: bool) -> None:
        """Refuse a change if a precondition is false, and its commit if another may have made it so.

        Unless the change `may_create` the document, a missing one is an error that outranks them.
        """

        def current() -> bytes | None:
            if not may_create:
                require_document(txn.view, name)
            return self.current(txn.view, name)

        actions = (LOADED, DROPPED, UPDATED) if preconditions.needs_same_content else (LOADED, DROPPED)
        txn.add_precondition(name, actions, lambda: preconditions.require(txn.read(current), name))
