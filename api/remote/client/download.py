"""An export as it arrives from a server."""

from __future__ import annotations

from collections.abc import Iterator

from ....errors import SnapshotTooOldError
from .link import Link, Message, Patience
from .requests import document_path


class Download:
    """A document's bytes. After a cut they go on from the same byte of the same commit."""

    def __init__(self, link: Link, name: str, at: int | str | None, *, exact: bool) -> None:
        self._link = link
        self._name = name
        self._at = at
        self._exact = "true" if exact else None
        self.charset = "utf-8"  # known once the first bytes have come

    def __iter__(self) -> Iterator[bytes]:
        link, at, offset, tag = self._link, self._at, 0, None
        patience = Patience(link, None)
        while True:
            path = document_path(self._name, at=at, offset=offset or None, exact=self._exact)
            try:
                with link.exchange(Message("GET", path), patience) as (head, body):
                    if not head.headers.get(b"snaxdb-at", b"").isdigit():
                        link.content(head, b"".join(body), patience)
                        raise link.stranger(head.status)
                    if offset and head.headers.get(b"etag") != tag:  # as when a failover lost the commit
                        raise SnapshotTooOldError(
                            f"the export was cut, and commit {at} may differ by now; export it again"
                        )
                    at, tag = int(head.headers[b"snaxdb-at"]), head.headers.get(b"etag")
                    named = head.headers.get(b"content-type", b"").lower().partition(b"charset=")[2]
                    self.charset = named.partition(b";")[0].strip(b'" ').decode("latin-1") or "utf-8"
                    for block in body:
                        offset += len(block)
                        patience.renew()
                        yield block
                return
            except OSError as fault:
                patience.wait(fault)
