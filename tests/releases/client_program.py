"""A program written against release 0.1, which uses each operation of a server and prints what it gets.

Its arguments are the server's URL and a scratch folder. The tokens are "full" and "read".
"""

import gzip
import io
import sys
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

from lxml import etree

import snaxdb

SHOP = (
    '<!--top--><shop xmlns:x="urn:x"><item id="a" x:n="1">café<![CDATA[<&>]]>&#13;<?p i?><price>3</price>'
    '</item><item id="b"><price>12</price><x:y xmlns="urn:d"><z/></x:y></item></shop>'
).encode()
RAISE = "replace value of node //item[1]/price with //item[1]/price + 1"


def plain(value):
    if isinstance(value, snaxdb.Node):
        return value.kind, value.name, value.namespace, value.path, value.attrib, str(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | snaxdb.Result):
        return [plain(item) for item in value]
    return type(value).__name__, str(value)


def show(function, *arguments, **options):
    try:
        print(ascii(plain(function(*arguments, **options))))
    except snaxdb.Error as error:
        fields = "code", "line", "column", "document", "path", "commit"
        print(type(error).__name__, [getattr(error, field, None) for field in fields])


def documents(db, folder):
    (folder / "a.tei").write_bytes("<a>é</a>".encode())
    (folder / "a.xml.gz").write_bytes(gzip.compress(b"<zipped/>"))
    for source in folder / "a.tei", str(folder / "a.xml.gz"), io.BytesIO(b"<b/>"), etree.Element("c"), b"<a":
        show(db.load, "a/b c?é", source, replace=True)
        show(db.export, "a/b c?é")
    show(db.load, "euro", b"<a>\x80</a>", encoding="cp1252")
    for _ in range(2):
        show(db.load, "shop", SHOP)
        show(db.drop, "a/b c?é")
    show(db.export, "euro", folder / "out.xml")
    show((folder / "out.xml").read_bytes)
    show(db.export, "a/b c?é", at=1)
    show(db.documents)


def statements(db):
    for text in (
        "/, //node(), //@*",
        "1, 1.5, 1e0, 1 div 0e0, xs:gYear('2030'), xs:QName('xs:a'), xs:hexBinary('0a'), count#1",
        "map {'a': (1, 2), 1: [//price, ()]}",
        "1 +",
        "1 div 0",
        "delete node /shop",
    ):
        show(db.query, text, doc="shop")
    values = [True, 10**30, Decimal("0.1"), date(2030, 1, 31), timedelta(1), b"\0", {"k": [1, None]}]
    show(db.query, "$v, //p:z", doc="shop", variables={"v": values}, namespaces={"p": "urn:d"})
    show(db.query("declare option output:indent 'yes'; <a><b/></a>").serialize)
    show(db.query, "count((1 to 1000000000)[. mod 7 = 0])", timeout=0.05)
    show(db.explain, "//item[@id = 'a']", doc="shop")
    show(db.update, RAISE, doc="shop")
    show(db.update, "delete node //nothing", doc="shop")
    show(db.update, "insert node <stray/> into //*:z", doc="shop")
    for at in db.last_commit - 2, datetime.now(UTC), 999:
        show(db.query, "//price", doc="shop", at=at)


def transactions(db, folder):
    first, second = db.transaction(message="first"), db.transaction(protocol="optix")
    price = first.query("//item[1]/price", doc="shop").one()
    show(first.update, "replace value of node $p with 10", variables={"p": price})
    show(first.load, "new", folder / "a.tei")
    show(first.drop, "euro")
    show(first.documents)
    show(first.document, "new")
    show(first.locks)
    show(second.update, RAISE, doc="shop")
    show(first.validate)
    show(db.status, first.id)
    show(db.resume(first.id).commit)
    show(second.commit)
    for id in first.id, second.id, "0" * 32:
        show(db.status, id)
        show(db.resume, id)
    with db.transaction(at=1) as past:
        show(past.documents)
        show(past.drop, "shop")

    def loses_once(tx):
        tx.update(RAISE, doc="shop")
        if rivals:
            db.update(rivals.pop(), doc="shop")
        return tx.query("string(//item[1]/price)", doc="shop").one()

    rivals = [RAISE]
    show(db.run, loses_once)
    show(db.export, "shop")


def main(url, folder):
    with snaxdb.connect(url, token="full") as db:
        documents(db, folder)
        statements(db)
        transactions(db, folder)
    show(snaxdb.connect, url, token="wrong")
    with snaxdb.connect(url, token="read") as reader:
        show(reader.documents)
        show(reader.drop, "shop")


if __name__ == "__main__":
    print(snaxdb.__version__)
    main(sys.argv[1], Path(sys.argv[2]))
