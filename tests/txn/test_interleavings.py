"""The scripts in interleavings.toml, under both snapshot protocols."""

import tomllib
from pathlib import Path

import pytest

import snaxdb

CASES = tomllib.loads(Path(__file__).with_name("interleavings.toml").read_text(encoding="utf-8"))


def step(tx, verb, rest):
    question, _, answer = rest.partition("->")
    if verb == "ask":
        assert tx.query(question, doc="d").serialize() == answer.strip()
    elif verb == "documents":
        assert tx.documents() == answer.split()
    elif verb == "do":
        tx.update(rest, doc="d")
    elif verb == "load":
        name, xml = rest.split(" ", 1)
        tx.load(name, xml.encode(), replace=True)
    elif verb != "begin":
        getattr(tx, verb)(*rest.split())


@pytest.mark.parametrize("protocol", ["snax", "optix"])
@pytest.mark.parametrize("name", CASES)
def test_interleaving(db, name, protocol):
    case = CASES[name] | CASES[name].get(protocol, {})
    db.load("d", case["document"].encode())
    transactions, refused = {}, []
    for line in case["steps"].splitlines():
        who, verb, rest = f"{line} ".split(" ", 2)
        if who not in transactions:
            transactions[who] = db.transaction(protocol=protocol)
        try:
            step(transactions[who], verb, rest)
        except snaxdb.ConflictError:
            refused.append(who)
    assert refused == case.get("refused", [])
    assert db.export("d") == case["final"]
