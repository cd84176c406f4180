"""The commands `module put`, `ls`, `get` and `drop`."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

import click

from ...errors import ParseError
from ...query.modules.resolving import parsed
from ...storage.xmlin.decoding import decode_text
from ..beginning import At
from . import locations, options, terminal
from .items import print_items, print_json


@click.group(epilog=options.examples("snaxdb module put shop.db prices.xqm", "snaxdb module ls shop.db"))
def module() -> None:
    """Store, list and remove XQuery library modules."""


@module.command(
    epilog=options.examples(
        "snaxdb module put shop.db lib/*.xqm", "snaxdb module put shop.db prices-new.xqm --name prices.xqm"
    )
)
@options.db
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--name", type=terminal.argument_text, metavar="NAME", help="By default, the file's own name.")
@click.option("--encoding", metavar="ENCODING", help="The files' encoding, if it is not UTF-8.")
@options.message
def put(
    location: str, files: Sequence[str], name: str | None, encoding: str | None, message: str | None
) -> None:
    """Store modules from files.

    Each takes a commit, and the place of any module of that name. FILE may be - for standard input. If a
    file has a syntax error, none is stored.
    """
    if name is not None and len(files) > 1:
        raise click.UsageError("--name names one module, so give one FILE")
    if name is None and "-" in files:
        raise click.UsageError("give a module from standard input a name, with --name")
    texts: dict[str, str] = {}
    for file in files:
        if (own := os.path.basename(file) if name is None else name) in texts:
            raise click.UsageError(f"two files are named {own}; store one of them with --name")
        texts[own] = _read(file, encoding)
        parsed(own, texts[own])
    with locations.reach(location, write=True, create=True) as db:
        for own, text in texts.items():
            number = db.put_module(own, text, message=message)
            print(f"Stored the module {terminal.one_line(own)} in commit {number}.")


def _read(file: str, encoding: str | None) -> str:
    try:
        if file == "-":
            return decode_text(sys.stdin.buffer.read(), encoding)
        with open(file, "rb") as stream:
            return decode_text(stream.read(), encoding)
    except ParseError as error:
        error.add_note(f"The module was read from {'standard input' if file == '-' else file}.")
        raise


@module.command(epilog=options.examples("snaxdb module ls shop.db --json"))
@options.db
@options.json
def ls(location: str, as_json: bool) -> None:
    """List the modules."""
    with locations.reach(location) as db:
        (print_json if as_json else print_items)(db.modules())


@module.command(epilog=options.examples("snaxdb module get shop.db prices.xqm --at 12"))
@options.db
@options.name
@options.at
def get(location: str, name: str, at: At) -> None:
    """Write a module's text, in UTF-8."""
    with locations.reach(location) as db:
        sys.stdout.buffer.write(db.get_module(name, at=at).encode())


@module.command(epilog=options.examples("snaxdb module drop shop.db prices.xqm"))
@options.db
@options.name
@options.message
def drop(location: str, name: str, message: str | None) -> None:
    """Remove a module. `snaxdb revert` can bring it back."""
    with locations.reach(location, write=True) as db:
        number = db.drop_module(name, message=message)
        print(f"Dropped the module {terminal.one_line(name)} in commit {number}.")
