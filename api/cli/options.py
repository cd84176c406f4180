"""What commands share: the DB argument, common flags, and examples in help."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from typing import Final

import click

from ...txn.protocols import PROTOCOLS
from .terminal import argument_text


def examples(*commands: str) -> str:
    """An epilog for `--help`. The `\\b` keeps click from wrapping the lines."""
    return "\b\nExamples:\n" + "\n".join(f"  {command}" for command in commands)


def moment(argument: str) -> int | datetime:
    try:
        return int(argument) if argument.isdecimal() else datetime.fromisoformat(argument)
    except ValueError:
        raise ValueError(
            f"{argument!r} is neither a commit number nor a time such as 2030-01-31T14:00"
        ) from None


def seconds(argument: str) -> float:
    with suppress(ValueError):
        if (number := float(argument)) > 0:
            return number
    raise ValueError(f"{argument!r} is not a number of seconds above 0")


def bindings(arguments: Iterable[str]) -> dict[str, str]:
    """Arguments of the form `name=value`. Of two for one name, the last counts."""
    bound = {}
    for argument in arguments:
        name, equals, value = argument_text(argument).partition("=")
        if not equals:
            raise click.BadParameter(f"{argument!r} has no `=` between a name and its value")
        bound[name] = value
    return bound


COUNT: Final = click.IntRange(min=0)

db: Final = click.argument("location", metavar="DB")
name: Final = click.argument("name", type=argument_text)
at: Final = click.option(
    "--at", type=moment, metavar="COMMIT", help="Read the past: a commit number, or an ISO 8601 time."
)
json: Final = click.option("--json", "as_json", is_flag=True, help="Write JSON.")
doc: Final = click.option(
    "--doc", type=argument_text, metavar="NAME", help="The context document; not needed if there is only one."
)
namespaces: Final = click.option(
    "--ns",
    "namespaces",
    multiple=True,
    metavar="PREFIX=URI",
    callback=lambda _context, _option, given: bindings(given),
    help="Bind a prefix; =URI sets the default element namespace. Repeatable.",
)
timeout: Final = click.option(
    "--timeout", type=seconds, metavar="SECONDS", help="Stop a statement that runs for longer."
)
protocol: Final = click.option(
    "--protocol",
    type=click.Choice(list(PROTOCOLS)),
    metavar="NAME",
    help="The concurrency protocol: snax, optix, lockx or another. By default snax, or a server's own.",
)
