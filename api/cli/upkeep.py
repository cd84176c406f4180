"""The commands `fulltext`, `stats`, `check`, `vacuum` and `backup`."""

from __future__ import annotations

import click

from . import locations, options, passwords
from .items import print_json


def _size(size: int) -> str:
    from rich.filesize import decimal

    return decimal(size)


@click.command(epilog=options.examples("snaxdb fulltext shop.db", "snaxdb fulltext shop.db on"))
@options.db
@click.argument("setting", type=click.Choice(["on", "off"]), required=False)
def fulltext(location: str, setting: str | None) -> None:
    """Show or set whether a word index is kept.

    It makes `contains text` faster, and changes no answer. Others can go on writing while it is built.
    """
    with locations.open_database(location, write=setting is not None) as db:
        if setting is not None:
            db.fulltext = setting == "on"
        print("on" if db.fulltext else "off")


@click.command(epilog=options.examples("snaxdb stats shop.db", "snaxdb stats shop.db --json"))
@options.db
@options.json
def stats(location: str, as_json: bool) -> None:
    """Show sizes and counts."""
    with locations.open_database(location) as db:
        figures = db.stats()
    if as_json:
        print_json(figures)
        return
    for key, value in figures.items():
        if key.endswith("_bytes"):
            key, value = key.removesuffix("_bytes"), _size(value)
        print(f"{key.replace('_', ' '):15} {'all' if key == 'history' and value is None else value}")


@click.command(epilog=options.examples("snaxdb check shop.db"))
@options.db
def check(location: str) -> None:
    """Verify checksums, versions, tree shape and indexes.

    The exit status is 1 if there is damage.
    """
    with locations.open_database(location) as db:
        db.check()
    print("ok: no damage found")


@click.command(epilog=options.examples("snaxdb vacuum shop.db", "snaxdb vacuum shop.db --keep 0"))
@options.db
@click.option(
    "--keep", type=options.COUNT, metavar="N", help="Keep only N commits readable, this once. It is final."
)
def vacuum(location: str, keep: int | None) -> None:
    """Free old versions now, rather than bit by bit.

    The file reuses the space, and does not shrink. `snaxdb backup` writes a compact copy.
    """
    with locations.open_database(location, write=True) as db:
        db.vacuum(keep)
        after = db.stats()
    print(
        f"Vacuumed. {_size(after['used_bytes'])} in use; history starts at commit {after['oldest_commit']}."
    )


@click.command(
    epilog=options.examples(
        "snaxdb backup shop.db backups/monday.db", "snaxdb backup shop.db postgresql://db1/shop"
    )
)
@options.db
@click.argument("to", metavar="TO")
def backup(location: str, to: str) -> None:
    """Write a compact copy, while writers go on.

    TO is a new folder or a PostgreSQL URL. It opens as a database, with the same history.
    """
    with locations.open_database(location) as db:
        db.backup(passwords.restore(to))
    print(f"Backed up to {locations.shown(to)}.")
