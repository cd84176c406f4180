"""The commands `export`, `ls` and `drop`."""

from __future__ import annotations

import sys
from collections.abc import Sequence

import click

from ..beginning import At
from . import locations, options, terminal
from .items import print_items, print_json


@click.command(
    epilog=options.examples(
        "snaxdb export shop.db auction -o auction.xml", "snaxdb export shop.db auction --at 2030-01-31T14:00"
    )
)
@options.db
@options.name
@click.option("-o", "--output", metavar="FILE", default="-", help="Write this file, replacing it atomically.")
@click.option("--exact", is_flag=True, help="Write the bytes that were loaded, changed only where edited.")
@options.at
def export(location: str, name: str, output: str, exact: bool, at: At) -> None:
    """Write a document as XML. It is in UTF-8, or with --exact as its source was written."""
    with locations.reach(location) as db:
        db.export(name, sys.stdout.buffer if output == "-" else output, at=at, exact=exact)
    if output == "-" and sys.stdout.isatty() and not exact:
        print()
    elif output.lower().endswith(".gz"):
        terminal.note(
            f"Hint: {output} is plain XML, not compressed; for that, leave out -o and pipe to gzip."
        )


@click.command(epilog=options.examples("snaxdb ls shop.db", "snaxdb ls shop.db --at 3 --json"))
@options.db
@options.at
@options.json
def ls(location: str, at: At, as_json: bool) -> None:
    """List the documents."""
    with locations.reach(location) as db, db.transaction(readonly=True, at=at) as tx:
        (print_json if as_json else print_items)(tx.documents())


@click.command(epilog=options.examples("snaxdb drop shop.db auction"))
@options.db
@click.argument("names", metavar="NAME...", nargs=-1, required=True, type=terminal.argument_text)
@options.message
def drop(location: str, names: Sequence[str], message: str | None) -> None:
    """Remove documents, in one commit.

    `snaxdb restore` can bring one back for as long as its history is kept.
    """
    distinct = list(dict.fromkeys(names))

    def attempt(tx: locations.AnyTransaction) -> int | None:
        for name in distinct:
            tx.drop(name)
        return tx.commit()

    with locations.reach(location, write=True) as db:
        print(f"Dropped {terminal.some(distinct)} in commit {db.run(attempt, message=message)}.")
