"""The same few operations on each system, each done the fastest plain way that the system has."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Final, NamedTuple

from lxml import etree

from ...api import database
from ...api.remote.client import connection
from ...storage.disk.filelocks import DATA_FILE
from ...storage.disk.kv import LmdbStore, create_file
from ...storage.system import sync_file, sync_folder
from ..workloads.state import Bid
from . import basex
from .timing import TimedTurn, repeating

OURS: Final = "snaxdb"
DOCUMENT: Final = "auction"

_BID: Final = """
    let $open := //open_auction[@id = $auction]
    return (
        insert node <bidder>
            <date>01/02/2003</date><personref person="{$person}"/><increase>{$increase}</increase>
        </bidder> before $open/current,
        replace value of node $open/current with xs:decimal($open/current) + $increase
    )"""


def by_id(element: str, name: str) -> str:
    return f"//{element}[@id = '{name}']"


class Served(NamedTuple):
    """A snaxdb server. A bid is one `update` request, or if `stepwise`, the three requests of a `run`."""

    url: str
    stepwise: bool


class Snaxdb:
    def __init__(self, at: Path | str | Served, protocol: str = "snax") -> None:
        self.db = (
            connection.connect(at.url) if isinstance(at, Served) else database.open(at, protocol=protocol)
        )
        self._stepwise = isinstance(at, Served) and at.stepwise

    def query(self, text: str) -> str:
        return self.db.query(text, doc=DOCUMENT).serialize()

    def update(self, text: str) -> None:
        self.db.update(text, doc=DOCUMENT)

    def read(self, element: str, name: str) -> str:
        return self.db.query(f"//{element}[@id = $id]", doc=DOCUMENT, variables={"id": name}).serialize()

    def bid(self, bid: Bid) -> None:
        if self._stepwise:
            self.db.run(lambda tx: tx.update(_BID, doc=DOCUMENT, variables=bid._asdict()))
        else:
            self.db.update(_BID, doc=DOCUMENT, variables=bid._asdict())

    def close(self) -> None:
        self.db.close()


class BaseX:
    """Values go in the text: BaseX compiles a query each time, and a binding would cost a round trip."""

    def __init__(self, server: basex.Server) -> None:
        self._session = basex.BaseXClient(server, DOCUMENT)
        self.query = self.update = self._session.query
        self.close = self._session.close

    def read(self, element: str, name: str) -> str:
        return self.query(by_id(element, name))

    def bid(self, bid: Bid) -> None:
        values = f"let $auction := '{bid.auction}', $person := '{bid.person}', $increase := {bid.increase}"
        self.update(values + _BID)


class Lxml:
    """A tree in memory with a dictionary of ids. A change is made durable by replacing the whole file."""

    def __init__(self, source: Path, file: Path) -> None:
        self.tree = etree.parse(source)
        self.file = shutil.copyfile(source, file)
        self.elements = {element.get("id", ""): element for element in self.tree.iterfind(".//*[@id]")}

    def read(self, element: str, name: str) -> str:
        return etree.tostring(self.elements[name], encoding="unicode", with_tail=False)

    def place(self, bid: Bid) -> None:
        """Bid in memory only."""
        (current,) = self.elements[bid.auction].findall("current")
        bidder = etree.Element("bidder")
        etree.SubElement(bidder, "date").text = "01/02/2003"
        etree.SubElement(bidder, "personref", person=bid.person)
        etree.SubElement(bidder, "increase").text = f"{bid.increase.normalize():f}"
        current.addprevious(bidder)
        current.text = f"{(Decimal(current.text or 0) + bid.increase).normalize():f}"

    def bid(self, bid: Bid) -> None:
        self.place(bid)
        with open(replacement := self.file.with_suffix(".new"), "wb") as file:
            self.tree.write(file, encoding="utf-8")
            file.flush()
            sync_file(file.fileno())
        replacement.replace(self.file)
        sync_folder(str(self.file.parent))


Address = Path | str | Served | basex.Server  # where a database is, in a form that a process can be sent


def connect(address: Address) -> Snaxdb | BaseX:
    return BaseX(address) if isinstance(address, basex.Server) else Snaxdb(address)


class Lineup(NamedTuple):
    """The databases that hold the site, by name, and an lxml tree that is kept equal to them."""

    addresses: dict[str, Address]
    systems: dict[str, Snaxdb | BaseX]
    model: Lxml


@contextmanager
def commit_floor(folder: Path) -> Iterator[TimedTurn]:
    """Synced LMDB commits of one small record each: the least that a durable bid could cost."""
    folder.mkdir()
    create_file(str(folder / DATA_FILE), [(b"record", b"")])
    with closing(LmdbStore(str(folder))) as store:
        store.configure(writable=True, sync=True)
        yield repeating(lambda: store.write(lambda batch: batch.put(b"record", bytes(200))))
