"""The commands `checkout` and `checkin`."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any, Final, TypeVar

import click

from ...errors import NotFoundError
from ...storage.locations import is_postgres
from ..arguments import URL_SCHEMES
from ..database import Database
from ..working_copy import checkin as checking_in
from ..working_copy import checkout as checking_out
from ..working_copy.session import Report
from . import locations, options, terminal
from .loading import creating

_F = TypeVar("_F", bound=Callable[..., Any])
_LISTED: Final = 20


def _shared(command: _F) -> _F:
    for decorate in (
        options.xinclude,
        options.dtd_path,
        click.option(
            "--dtd", is_flag=True, help="Read external DTDs and entities from each file's own folder."
        ),
        click.option(
            "--encoding", metavar="NAME", help="Read the files in this encoding, whatever they declare."
        ),
        click.option(
            "--name",
            "prefix",
            type=terminal.argument_text,
            default="",
            metavar="PREFIX",
            help="The folder holds the documents whose names begin with PREFIX/.",
        ),
        click.argument("folder"),
        options.db,
    ):
        command = decorate(command)
    return command


@click.command(
    epilog=options.examples("snaxdb checkout shop.db work/", "snaxdb checkout shop.db bills/ --name invoices")
)
@_shared
def checkout(location: str, folder: str, prefix: str, **parsing: Any) -> None:
    """Write the documents to a folder, or bring it up to date.

    Files get their original names and bytes. One with an edit that is not checked in is left as it is.
    The folder remembers its --name and the options for reading files.
    """
    with locations.open_database(location) as db:
        report = checking_out.checkout(db._handle, folder, prefix, parsing)
    _show_update(report)
    print(f"Checked out commit {report.horizon}.")


@click.command(
    epilog=options.examples(
        'snaxdb checkin shop.db work/ -m "New prices"', "snaxdb checkin shop.db work/ --dry-run"
    )
)
@_shared
@options.message
@click.option(
    "--dry-run", is_flag=True, help="List what would be committed, or the clashes, and change nothing."
)
def checkin(
    location: str, folder: str, prefix: str, message: str | None, dry_run: bool, **parsing: Any
) -> None:
    """Commit the edits in a folder, and bring it up to date.

    Changed, added and removed files make one commit, which is merged node by node with what others have
    committed meanwhile. After a clash nothing is changed. A new folder's XML files are all loaded.
    """
    if os.path.isfile(location):
        raise NotFoundError(
            f"{location} is a file, but the database's folder comes first: snaxdb checkin DB FOLDER"
        )
    with _writing(location, dry_run) as db:
        run = partial(db.run, message=message)
        report = checking_in.checkin(db._handle, run, folder, prefix, parsing, dry_run=dry_run)
    _show(report.sent, len(report.sent) if dry_run else _LISTED)
    if not report.sent:
        print("Nothing to check in.")
    else:
        files = f"{len(report.sent):,} file{'s' * (len(report.sent) > 1)}"
        print(f"Would check in {files}." if dry_run else f"Checked in {files} as commit {report.commit}.")
    _show_update(report)
    if report.received:
        print(f"Checked out commit {report.horizon}.")


@contextmanager
def _writing(location: str, dry_run: bool) -> Iterator[Database]:
    """Open DB, or create it. A dry run only pretends to."""
    if _exists(location):
        with locations.open_database(location, write=True, create=True) as db:
            yield db
    else:
        with TemporaryDirectory() as scratch, creating(scratch if dry_run else location) as new:
            assert isinstance(new, Database)
            yield new


def _exists(location: str) -> bool:
    if not is_postgres(location):
        return os.path.lexists(location) or location.lower().startswith(URL_SCHEMES)
    try:
        locations.open_database(location).close()
    except NotFoundError:
        return False
    return True


def _show(verbs: dict[str, str], most: int) -> None:
    for file in sorted(verbs)[:most]:
        print(f"{verbs[file]:9}{terminal.one_line(file)}")
    if len(verbs) > most:
        print(f"and {len(verbs) - most:,} more")


def _show_update(report: Report) -> None:
    _show(report.received, _LISTED)
    for file, reason in report.behind.items():
        terminal.note(f"Not brought up to date: {terminal.one_line(file)}: {reason}.")
