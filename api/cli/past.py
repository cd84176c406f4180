"""The commands about history: `log`, `show`, `diff`, `blame`, `revert`, `restore` and `history`."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Final

import click

from ...mvcc.diff import Change
from ...mvcc.history import LogEntry
from ..beginning import At
from ..remote import past
from . import flags, locations, options, terminal
from .items import print_json
from .request import CliRequest, context_document

_COLOURS: Final = {"insert": "green", "delete": "red", "rename": "cyan", "update": "yellow"}

_commit: Final = click.argument("commit", type=options.COUNT)


@click.command(
    epilog=options.examples(
        "snaxdb log shop.db -n 10 --doc auction", "snaxdb log shop.db -n 0 --follow --json"
    )
)
@options.db
@click.option("-n", "--limit", type=options.COUNT, metavar="N", help="Show only the last N commits.")
@click.option("--doc", type=terminal.argument_text, metavar="NAME", help="Only commits to this document.")
@click.option("--follow", is_flag=True, help="Then show each new commit, until Ctrl-C.")
@options.json
def log(location: str, limit: int | None, doc: str | None, follow: bool, as_json: bool) -> None:
    """List the commits that are kept, oldest first.

    A line has the commit's number, its local time, what it did to which documents, and its message.
    With --follow and --json, each line is one JSON object.
    """
    with locations.reach(location) as db:
        seen, entries = db.last_commit, db.log(limit, document=doc)
        seen = max(seen, entries[-1].commit if entries else 0)
        if doc is not None and not entries and limit != 0 and doc not in db.documents():
            terminal.note(f"No kept commit touched {doc!r}; `snaxdb ls` lists the documents' names.")
        if as_json and not follow:
            print_json(list(map(past.encode, entries)))
            return
        width = len(str(entries[-1].commit)) if entries else 0
        write = partial(_print_entry, width=width, first=doc, as_json=as_json)
        for entry in entries:
            write(entry)
        if follow:
            with suppress(KeyboardInterrupt):
                sys.stdout.flush()
                for entry in db.follow(seen):
                    if doc is None or doc in entry.documents:
                        write(entry)
                        sys.stdout.flush()


@click.command(epilog=options.examples("snaxdb show shop.db 7"))
@options.db
@_commit
@options.json
def show(location: str, commit: int, as_json: bool) -> None:
    """Show what one commit changed. Its line of the log comes first, then each document or module.

    With --json it is one object, with the changes under each document's name, or under "module NAME".
    """
    with locations.reach(location) as db:
        changes = db.changes(commit)
        modules = {} if changes else db._module_changes(commit)
        entry = next(db.follow(commit - 1, timeout=0))
    if as_json:
        print_json(past.encode_diffs(changes | {f"module {name}": found for name, found in modules.items()}))
        return
    _print_entry(entry)
    for name, found in changes.items():
        print(f"\ndocument {terminal.one_line(name)}")
        _print_changes(found)
        if not found:
            print("no node changed")
    for name, found in modules.items():
        print(f"\nmodule {terminal.one_line(name)}")
        _print_changes(found)
        if not found:
            print("no line changed")


@click.command(epilog=options.examples("snaxdb diff shop.db auction 3 7", "snaxdb diff shop.db auction 3"))
@options.db
@options.name
@click.argument("old", type=options.COUNT)
@click.argument("new", type=options.COUNT, required=False)
@options.json
def diff(location: str, name: str, old: int, new: int | None, as_json: bool) -> None:
    """Show how a document changed between two commits.

    OLD and NEW are commit numbers. Without NEW, the newest commit is meant.
    """
    with locations.reach(location) as db:
        changes = db.diff(name, old, db.last_commit if new is None else new)
    if as_json:
        print_json([change._asdict() for change in changes])
    else:
        _print_changes(changes)


@click.command(
    epilog=options.examples(
        "snaxdb blame shop.db '//item[@id = $id]/price' --var id=item7",
        "snaxdb blame shop.db '//person[name = \"Ann\"]' --at 12",
    )
)
@options.db
@click.argument("text", type=terminal.argument_text)
@options.doc
@options.variables
@options.namespaces
@options.timeout
@options.at
@options.json
def blame(
    location: str,
    text: str,
    doc: str | None,
    variables: dict[str, str],
    namespaces: dict[str, str],
    timeout: float | None,
    at: At,
    as_json: bool,
) -> None:
    """Show the versions of the nodes that a query finds, oldest first.

    A version is valid from the commit that made it, whose time and message are shown, and invalid from the
    one that ended it. Find a node that has been deleted with --at.
    """
    with locations.reach(location) as db:
        with db.transaction(readonly=True, at=at) as tx:
            request = CliRequest(db, text, context_document(tx, doc), variables, namespaces, timeout, at)
        if not (lives := request.run(partial(db._blame, at=at))):
            terminal.note("The query found no node.")
            request.warn_of_namespace()
    if as_json:
        print_json(list(map(past.encode_life, lives)))
        return
    for document, path, versions in lives:
        print(f"{terminal.one_line(document)}  {path}")
        for valid, invalid, xml, time, message in versions:
            made = (
                f"{_local(time)}  {terminal.one_line(message or '')}"
                if time
                else "from before the kept history"
            )
            print(f"  valid {valid}  invalid {invalid or '-'}  {made}".rstrip())
            print(*(f"    {line}" for line in _lines(xml)), sep="\n")


@click.command(epilog=options.examples("snaxdb revert shop.db 7 -m 'The old price was right'"))
@options.db
@_commit
@options.message
def revert(location: str, commit: int, message: str | None) -> None:
    """Undo one commit as a new one, and keep later work.

    If later work depends on it, nothing is changed, and the error names the node and the later commit.
    """
    with locations.reach(location, write=True) as db:
        print(f"Reverted commit {commit} in commit {db.revert(commit, message=message)}.")


@click.command(
    epilog=options.examples(
        "snaxdb restore shop.db auction 12", "snaxdb restore shop.db auction 2030-01-31T14:00"
    )
)
@options.db
@options.name
@click.argument("at", metavar="COMMIT", type=flags.moment)
@options.message
def restore(location: str, name: str, at: int | datetime, message: str | None) -> None:
    """Bring back a document's old state, as a new commit.

    COMMIT is a commit number, or an ISO 8601 time.
    """
    with locations.reach(location, write=True) as db:
        print(f"Restored {name} in commit {db.restore(name, at, message=message)}.")


@click.command(
    epilog=options.examples(
        "snaxdb history shop.db", "snaxdb history shop.db 500", "snaxdb history shop.db all"
    )
)
@options.db
@click.argument("commits", metavar="[N|all]", required=False)
def history(location: str, commits: str | None) -> None:
    """Show or set how many commits stay readable."""
    if commits is not None and commits != "all" and not commits.isdecimal():
        raise click.UsageError(f"{commits!r} is neither a number of commits nor `all`")
    with locations.open_database(location, write=commits is not None) as db:
        if commits is not None:
            db.history = None if commits == "all" else int(commits)
        print("all" if db.history is None else db.history)


def _local(time: datetime) -> str:
    return time.astimezone().isoformat(timespec="seconds")


def _lines(value: str) -> list[str]:
    return [f'"{terminal.one_line(value)}"'] if value.isspace() else value.split("\n")


def _print_entry(entry: LogEntry, *, width: int = 0, first: str | None = None, as_json: bool = False) -> None:
    if as_json:
        print_json(past.encode(entry))
        return
    names = sorted(entry.documents, key=lambda name: name != first)
    done = terminal.some([f"{entry.documents[name]} {name}" for name in names], 3)
    message = terminal.one_line(entry.message or "")
    parts = f"{entry.commit:>{width or 1}}", _local(entry.time), done, message
    print("  ".join(filter(None, parts)).rstrip())


def _print_changes(changes: Iterable[Change]) -> None:
    console = terminal.console()

    def write(text: str, style: str) -> None:
        if console.color_system is None:  # rich takes longer to write a large diff than it takes to find it
            print(text)
        else:
            console.out(text, style=style)

    for change in changes:
        write(f"{change.action} {change.path}", f"bold {_COLOURS[change.action]}")
        for sign, value, colour in ("-", change.old, "red"), ("+", change.new, "green"):
            if value is not None:
                write("\n".join(f"  {sign} {line}" for line in _lines(value)), colour)
