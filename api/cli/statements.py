"""The commands `query` and `update`."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable
from typing import TypeVar

import click

from ...errors import ParseError
from ...query.values import Untyped
from ..database import At
from . import options, terminal
from .items import print_json, print_result
from .request import Request, context_document

F = TypeVar("F", bound=Callable[..., None])


def _variables(arguments: Iterable[str]) -> dict[str, str]:
    """Untyped, like the text of a document, so that a value serves as a string or as a number."""
    variables = {name.removeprefix("$"): value for name, value in options.bindings(arguments).items()}
    if "" in variables:
        raise click.BadParameter("a variable needs a name before the `=`")
    return {name: Untyped(value) for name, value in variables.items()}


def _statement_options(command: F) -> F:
    shared = (
        options.db,
        click.argument("text", required=False, type=options.text),
        click.option("-f", "--file", metavar="FILE", help="Read the statement from a file."),
        click.option("--encoding", metavar="NAME", help="That file's encoding, if it is not Unicode."),
        options.doc,
        click.option(
            "--var",
            "variables",
            multiple=True,
            metavar="NAME=VALUE",
            callback=lambda _context, _option, given: _variables(given),
            help="Give $NAME a value, which is never parsed. Repeatable.",
        ),
        options.namespaces,
        options.timeout,
        click.option("--explain", is_flag=True, help="Show the plan, and run nothing."),
    )
    for option in reversed(shared):
        command = option(command)
    return command


def _statement(text: str | None, file: str | None, encoding: str | None) -> str:
    if (text is None) == (file is None):
        raise click.UsageError("give the statement once: as TEXT, with -f FILE, or as - for standard input")
    if text is not None and text != "-":
        if os.path.splitext(text)[1].lower().startswith(".xq") and os.path.isfile(text):
            terminal.note(
                f"Hint: {text} is taken as the statement itself; to run that file, put -f before it."
            )
        return text
    from ...storage.xmlin.decoding import decode_text

    if file is None or file == "-":
        file, data = "standard input", sys.stdin.buffer.read()
    else:
        with open(file, "rb") as stream:
            data = stream.read()
    try:
        return decode_text(data, encoding)
    except ParseError as error:
        error.add_note(f"The statement was read from {file}.")
        raise


@click.command(
    epilog=options.examples(
        "snaxdb query shop.db '//person[@id = $id]/name' --var id=person0",
        "snaxdb query shop.db 'count(//bidder)' --at 12",
        "snaxdb query shop.db -f report.xq --doc auction --json",
    )
)
@_statement_options
@options.at
@options.json
def query(
    location: str,
    text: str | None,
    file: str | None,
    encoding: str | None,
    doc: str | None,
    variables: dict[str, str],
    namespaces: dict[str, str],
    timeout: float | None,
    explain: bool,
    at: At,
    as_json: bool,
) -> None:
    """Run an XQuery, and print an item a line.

    TEXT is the query, or - to read it from standard input.
    """
    text = _statement(text, file, encoding)
    with options.reach(location) as db, db.transaction(readonly=True, at=at) as tx:
        request = Request(db, text, doc, variables, namespaces, timeout, at)
        if explain:
            request.explain()
            return
        result = request._replace(doc=context_document(tx, doc)).query(tx)
        if as_json:
            print_json(list(result))
        else:
            print_result(result)


@click.command(
    epilog=options.examples(
        "snaxdb update shop.db 'delete node //person[@id = $id]' --var id=person7 -m 'Close an account'",
        "snaxdb update shop.db -f reprice.xq --protocol optix",
    )
)
@_statement_options
@options.protocol
@click.option("-m", "--message", type=options.text, metavar="MESSAGE", help="A message for the log.")
def update(
    location: str,
    text: str | None,
    file: str | None,
    encoding: str | None,
    doc: str | None,
    variables: dict[str, str],
    namespaces: dict[str, str],
    timeout: float | None,
    explain: bool,
    protocol: str | None,
    message: str | None,
) -> None:
    """Run an updating statement, and commit it.

    TEXT is the statement, or - to read it from standard input. After a conflict it is run again.
    """
    text = _statement(text, file, encoding)
    with options.reach(location, write=not explain, protocol=protocol) as db:
        request = Request(db, text, context_document(db, doc), variables, namespaces, timeout)
        if explain:
            request.explain()
        else:
            request.commit(db, protocol, message)
