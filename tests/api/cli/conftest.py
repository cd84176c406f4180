import io
import sys
from typing import NamedTuple

import pytest

from snaxdb.__main__ import COMMANDS
from snaxdb.api.cli.program import run

SHOP = (
    '<shop><item id="a"><name>Café &amp; co</name><price>3</price></item>'
    '<item id="b"><name>[bold]x[/] :smile:</name><price>12</price></item></shop>'
)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, location, on_postgres, monkeypatch, capsys):
    """Runs a command in this process, in a temporary folder. The argument `db` stands for `location`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FORCE_COLOR", raising=False)

    def command(*arguments, stdin=b""):
        arguments = [location if on_postgres and argument == "db" else argument for argument in arguments]
        data = stdin.encode() if isinstance(stdin, str) else stdin
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        return Outcome(run(COMMANDS, arguments), *capsys.readouterr())

    return command


@pytest.fixture
def shop(db):
    """The database `db`, with one document, loaded in commit 1."""
    db.load("shop", SHOP.encode())
    return db
