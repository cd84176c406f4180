"""The command `schedule`."""

from __future__ import annotations

import sys
from pathlib import Path

import click

from ...errors import ParseError
from ...storage.xmlin.decoding import decode_text
from ...txn.schedules.correctness import is_correct
from ...txn.schedules.equivalence import are_equivalent
from ...txn.schedules.model import Schedule, Verdict
from ...txn.schedules.notation import parse
from ...txn.schedules.serializability import is_serializable
from . import options, terminal


def _read_schedule(file: str, encoding: str | None) -> Schedule:
    data = sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes()
    try:
        return parse(decode_text(data, encoding))
    except ParseError as error:
        source = "standard input" if file == "-" else terminal.one_line(file)
        error.add_note(f"The schedule was read from {source}.")
        raise


def _announce(quality: str, verdict: Verdict) -> None:
    print(f"{'' if verdict else 'not '}{quality}: {verdict.reason}")


@click.command(
    epilog=options.examples("snaxdb schedule run.txt", "snaxdb schedule interleaved.txt serial.txt")
)
@click.argument("file")
@click.argument("other", metavar="[FILE]", required=False)
@click.option("--encoding", metavar="NAME", help="The files' encoding, if not UTF-8, UTF-16 or UTF-32.")
def schedule(file: str, other: str | None, encoding: str | None) -> None:
    """Judge a schedule, or compare two, for all documents.

    Says whether one schedule is correct and serializable, or whether two are equivalent, and why. The exit
    status is 0 whatever the verdict. FILE, or - for standard input, has an action a line:

    \b
      t1: add(1, a, 2)
      t2: query(1, a//*)
      t1: del(1, a, 2)
    """
    if file == other == "-":
        raise click.UsageError("only one schedule can come from standard input")
    first = _read_schedule(file, encoding)
    if other is not None:
        _announce("equivalent", are_equivalent(first, _read_schedule(other, encoding)))
        return
    _announce("correct", correct := is_correct(first))
    _announce("serializable", is_serializable(first) if correct else Verdict(False, "it is not correct"))
