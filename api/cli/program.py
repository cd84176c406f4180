"""Finding a command, running it, and turning whatever happens into a message and an exit status.

A command's module is imported only when that command runs. To add one, write a click command with an
`examples` epilog, list it in `COMMANDS`, and describe it in docs/cli.md.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from typing import Final

import click

from ... import __version__
from ...errors import Error
from . import terminal
from .options import examples

COMMANDS: Final = {  # a command's name, and the module that has a click command of that name
    "load": "api.cli.loading",
    "query": "api.cli.statements",
    "update": "api.cli.statements",
    "shell": "api.cli.shell",
    "serve": "api.cli.serving",
    "export": "api.cli.documents",
    "ls": "api.cli.documents",
    "drop": "api.cli.documents",
    "log": "api.cli.past",
    "diff": "api.cli.past",
    "restore": "api.cli.past",
    "history": "api.cli.past",
    "stats": "api.cli.upkeep",
    "check": "api.cli.upkeep",
    "vacuum": "api.cli.upkeep",
    "backup": "api.cli.upkeep",
    "schedule": "api.cli.analysis",
}

OK: Final = 0
FAILED: Final = 1


class _Program(click.Group):
    def __init__(self, modules: Mapping[str, str]) -> None:
        super().__init__(
            "snaxdb",
            help="An embedded, durable XML database. DB is the folder that holds one, or a server's URL.",
            epilog=examples(
                "snaxdb demo",
                "snaxdb load shop.db auction.xml",
                "snaxdb query shop.db 'count(//item)'",
                "snaxdb query --help",
            ),
            context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
        )
        click.version_option(__version__, message="%(prog)s %(version)s")(self)
        self._modules = modules

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self._modules)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self._modules:
            return None
        module = import_module(f"...{self._modules[cmd_name]}", __package__)
        command: click.Command = getattr(module, cmd_name)
        return command


def run(modules: Mapping[str, str], arguments: Sequence[str]) -> int:
    """Run one command, and give the exit status. Only `python -X dev` lets a traceback through."""
    terminal.prepare_streams()
    try:
        status = _invoke(_Program(modules), arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        terminal.note("Interrupted.")
        status = FAILED
    except Exception as error:
        if sys.flags.dev_mode and not isinstance(error, Error | OSError):
            raise
        # A reader that has had enough, such as `head`, needs no complaint.
        if not isinstance(error, BrokenPipeError) and not isinstance(error.__cause__, BrokenPipeError):
            from .messages import report

            report(error)
        status = FAILED
    _settle_output()
    return status


def _invoke(program: _Program, arguments: Sequence[str]) -> int:
    try:
        with program.make_context("snaxdb", list(arguments)) as context:
            program.invoke(context)
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.ClickException as error:
        error.show()
        return error.exit_code
    return OK


def _settle_output() -> None:
    """Drop output that cannot be written, or the interpreter complains of it as it exits."""
    for stream in sys.stdout, sys.stderr:
        try:
            stream.flush()
        except OSError:
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())
