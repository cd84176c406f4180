"""`snaxdb bench`. A subcommand's module is imported only when it is needed."""

from __future__ import annotations

from importlib import import_module
from typing import Final

import click
from click.core import ParameterSource

from ..api.cli.options import examples

SUBCOMMANDS: Final[
    dict[str, str]
] = {  # a name, and the module in `bench` that has a click command of that name
}


class _Benchmarks(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(SUBCOMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in SUBCOMMANDS:
            return None
        if any(ctx.get_parameter_source(name) is ParameterSource.COMMANDLINE for name in ctx.params):
            ctx.fail(f"put the options after {cmd_name!r}")
        command: click.Command = getattr(import_module(f".{SUBCOMMANDS[cmd_name]}", __package__), cmd_name)
        return command


@click.group(
    cls=_Benchmarks,
    invoke_without_command=True,
    epilog=examples("snaxdb bench", "snaxdb bench peers --full", "snaxdb bench thesis --think 2"),
)
def bench() -> None:
    """Measure snaxdb, audit the results, and write a report."""
