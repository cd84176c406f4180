"""The group of all commands, through which click parses the arguments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib import import_module
from inspect import cleandoc
from typing import Final

import click

from ... import __version__
from ...storage import accelerator
from .options import examples

_DB: Final = "DB may be a folder, or a URL such as postgresql://USER@HOST/DATABASE."


class _Program(click.Group):
    def __init__(self, modules: Mapping[str, str]) -> None:
        super().__init__(
            "snaxdb",
            help="An embedded, durable XML database. DB is the folder that holds one, a PostgreSQL URL "
            "(postgresql://USER@HOST/DATABASE), or a snaxdb server's URL.",
            epilog=examples(
                "snaxdb demo",
                "snaxdb load shop.db auction.xml",
                "snaxdb query shop.db 'count(//item)'",
                "snaxdb query --help",
            ),
            context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
        )
        twin = "C accelerator" if accelerator.ENABLED else "pure Python"
        click.version_option(__version__, message=f"%(prog)s %(version)s ({twin})")(self)
        self._modules = modules

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self._modules)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self._modules:
            from difflib import get_close_matches

            if close := get_close_matches(cmd_name, self._modules, 1, 0.7):
                ctx.fail(f"No such command {cmd_name!r}. Did you mean `{close[0]}`?")
            return None
        module = import_module(f"...{self._modules[cmd_name]}", __package__)
        command: click.Command = getattr(module, cmd_name)
        _explain_db(command)
        return command


def _explain_db(command: click.Command) -> bool:
    """Say in a command's help what DB is, if it or a subcommand takes one. Returns whether that is so."""
    below = [*map(_explain_db, getattr(command, "commands", {}).values())]
    takes_db = any(below) or any(param.name == "location" for param in command.params)
    if takes_db and _DB not in (command.help or ""):
        command.help = f"{cleandoc(command.help or '')}\n\n{_DB}"
    return takes_db


def invoke(modules: Mapping[str, str], arguments: Sequence[str]) -> int:
    """Parse the arguments and run their command. Gives the exit status."""
    program = _Program(modules)
    try:
        with program.make_context("snaxdb", list(arguments)) as context:
            program.invoke(context)
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.ClickException as error:
        error.show()
        return error.exit_code
    return 0
