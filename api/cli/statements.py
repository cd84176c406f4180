"""The commands `query` and `update`."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import click

from ...errors import ParseError
from . import locations, options, terminal
from .request import CliRequest, context_document, inline_statement, run_query

F = TypeVar("F", bound=Callable[..., None])


def _statement_options(command: F) -> F:
    shared = (
        options.db,
        click.argument("text", required=False, type=terminal.argument_text),
        click.option("-f", "--file", metavar="FILE", help="Read the statement from a file."),
        click.option("--encoding", metavar="NAME", help="That file's encoding, if it is not Unicode."),
        options.doc,
        options.variables,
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
        return inline_statement(text)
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
        "snaxdb query catalogue.xml 'count(//item)'",
        "snaxdb query shop.db -f report.xq --doc auction --json",
    )
)
@_statement_options
@options.at
@options.json
def query(text: str | None, file: str | None, encoding: str | None, **request: Any) -> None:
    """Run an XQuery, and print an item a line.

    TEXT is the query, or - to read it from standard input. DB may also be an XML file, which is read anew
    each time.
    """
    run_query(text=_statement(text, file, encoding), **request)


@click.command(
    epilog=options.examples(
        "snaxdb update shop.db 'delete node //person[@id = $id]' --var id=person7 -m 'Close an account'",
        "snaxdb update shop.db -f reprice.xq --protocol optix",
    )
)
@_statement_options
@options.protocol
@click.option(
    "--indent", is_flag=True, help="Lay new elements out like their siblings; leave no line for deleted ones."
)
@options.message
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
    indent: bool,
    message: str | None,
) -> None:
    """Run an updating statement, and commit it.

    TEXT is the statement, or - to read it from standard input. After a conflict it is run again.
    """
    text = _statement(text, file, encoding)
    with locations.reach(location, write=not explain, protocol=protocol) as db:
        request = CliRequest(db, text, context_document(db, doc), variables, namespaces, timeout)
        if explain:
            request.explain()
        else:
            request.commit(db, protocol, message, indent=indent)
