"""`snaxdb bench`. A subcommand's module is imported only when it is needed."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path
from typing import Final

import click
from click.core import ParameterSource

from ..api.cli.options import examples
from .harness import BenchRun, queries_option, reported, xmark_option
from .report.model import Section

SUBCOMMANDS: Final = {  # a name, and the module in `bench` that has a click command of that name
    "thesis": "thesis.command",
    "peers": "peers.command",
    "contest": "contest.command",
    "remote": "remote",
    "fulltext": "fulltext",
    "counter": "counter",
    "postgres": "postgres.command",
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
@xmark_option
@queries_option
@reported
def bench(run: BenchRun, xmark: Path | None, queries: Path | None) -> list[Section]:
    """Measure snaxdb, audit the results, and write a report.

    With no subcommand it runs `peers`, without its real data, and then `thesis`, in about a minute.
    --xmark is then for `peers` only.
    """
    from .peers import command as peers
    from .thesis import command as thesis

    return peers.measure(run, peers.FULL if run.full else peers.QUICK, xmark, queries) + thesis.measure(run)
