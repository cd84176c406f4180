"""The command `shell`: statements and transactions by hand, or from a script on standard input."""

from __future__ import annotations

import sys
from codecs import BOM_UTF16_LE
from collections.abc import Iterator
from contextlib import closing

import click

from ...errors import ConflictError, Error, ParseError, UsageError
from ...storage import system
from ...storage.xmlin.decoding import decode_text
from . import options, passwords, terminal
from .messages import report
from .session import WORDING, ShellSession, command_in, is_unfinished


@click.command(
    epilog=options.examples(
        "snaxdb shell shop.db",
        r"printf 'begin optix\ndelete node //watch\ncommit\n' | snaxdb shell shop.db",
    )
)
@options.db
@options.doc
@options.namespaces
@options.timeout
@options.protocol
def shell(
    location: str, doc: str | None, namespaces: dict[str, str], timeout: float | None, protocol: str | None
) -> None:
    """Run statements, and begin, commit and abort by hand.

    Type `help` for the commands. With piped input, an error inside a transaction aborts it, and any error
    makes the exit status 1.
    """
    with closing(ShellSession(location, doc, namespaces, timeout, protocol)) as session:
        if system.can_edit_lines():
            _converse(session)
        elif not _follow_script(session):
            raise click.exceptions.Exit(1)


def _converse(session: ShellSession) -> None:
    from .prompt import entries

    terminal.note("Type a statement or `help`. Tab completes names, and Ctrl-D leaves.")
    for entry in entries(session):
        try:
            _attempt(session, entry)
        except KeyboardInterrupt:
            terminal.note("\nInterrupted.")
        if session.finished:
            return


def _follow_script(session: ShellSession) -> bool:
    """Whether all went well. A script cannot react to an error, so it never commits half a transaction."""
    succeeded, skipping = True, False
    for entry in _script_entries():
        command = command_in(entry)[0]
        ends = command in ("commit", "abort")
        if skipping:
            skipping = not ends
            continue
        within = session.in_transaction or command == "begin"
        if not _attempt(session, entry):
            succeeded = False
            if within and not ends:
                session.discard()
                terminal.note("The transaction is aborted, and the rest of it is skipped.")
                skipping = True
        if session.finished:
            break
    if session.in_transaction:
        session.discard()
        raise UsageError("the input ended inside a transaction, which was aborted; end it with `commit`")
    return succeeded


def _attempt(session: ShellSession, entry: str) -> bool:
    if not any(mark in entry for mark in "\"'<`"):  # with no literal in it, a URL cannot be the user's data
        entry = passwords.hide_within(entry)
    try:
        session.execute(entry)
    except Error as error:
        if isinstance(error, ConflictError):
            error.add_note("The transaction has ended, and none of it was kept. `begin` starts another.")
        report(error, WORDING)
        return False
    sys.stdout.flush()
    return True


def _script_entries() -> Iterator[str]:
    entry = ""
    for line in _script_lines():
        entry += line
        if not is_unfinished(entry):
            yield entry
            entry = ""
    yield entry


def _script_lines() -> Iterator[str]:
    """Each line as it arrives, so that another program can hold a conversation through a pipe."""
    for number, line in enumerate(sys.stdin.buffer, 1):
        # UTF-16 and UTF-32 cannot be split at the byte of a line feed.
        if number == 1 and (b"\0" in line or line.startswith(BOM_UTF16_LE)):
            line += sys.stdin.buffer.read()
        try:
            text = decode_text(line)
        except ParseError as error:
            where = number + error.line - 1, error.column
            raise ParseError("the script is not valid Unicode; save it as UTF-8", *where) from None
        yield from (f"{part}\n" for part in text.removesuffix("\n").split("\n"))
