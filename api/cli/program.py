"""Finding a command, running it, and turning whatever happens into a message and an exit status.

A command's module is imported only when that command runs. To add one, write a click command with an
`examples` epilog, list it in `COMMANDS`, and describe it in docs/cli.md.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Final

from ...errors import Error
from ...storage import system
from . import flags, passwords, terminal

COMMANDS: Final = {  # a command's name, and the module that has a click command of that name
    "load": "api.cli.loading",
    "query": "api.cli.statements",
    "update": "api.cli.statements",
    "shell": "api.cli.shell",
    "serve": "api.cli.serving",
    "ui": "api.cli.console",
    "export": "api.cli.documents",
    "ls": "api.cli.documents",
    "drop": "api.cli.documents",
    "module": "api.cli.modules",
    "checkout": "api.cli.working_copy",
    "checkin": "api.cli.working_copy",
    "log": "api.cli.past",
    "show": "api.cli.past",
    "diff": "api.cli.past",
    "blame": "api.cli.past",
    "revert": "api.cli.past",
    "restore": "api.cli.past",
    "history": "api.cli.past",
    "fulltext": "api.cli.upkeep",
    "stats": "api.cli.upkeep",
    "check": "api.cli.upkeep",
    "vacuum": "api.cli.upkeep",
    "backup": "api.cli.upkeep",
    "schedule": "api.cli.analysis",
}

OK: Final = 0
FAILED: Final = 1


def run(modules: Mapping[str, str], arguments: Sequence[str]) -> int:
    """Run one command, and give the exit status. Only `python -X dev` lets a traceback through."""
    terminal.prepare_streams()
    try:
        status = _invoke(modules, passwords.hide(arguments))
        sys.stdout.flush()
    except KeyboardInterrupt:
        terminal.note("Interrupted.")
        status = FAILED
    except Exception as error:
        if sys.flags.dev_mode and not isinstance(error, Error | OSError):
            raise
        # A reader that has had enough, such as `head`, needs no complaint.
        if not system.is_broken_pipe(error) and not system.is_broken_pipe(error.__cause__):
            from .messages import report

            report(error)
        status = FAILED
    _settle_output()
    return status


def _invoke(modules: Mapping[str, str], arguments: Sequence[str]) -> int:
    if arguments and arguments[0] == "query" and (query := flags.plain_query(arguments[1:])):
        from .request import inline_statement, run_query

        run_query(text=inline_statement(query.pop("text")), **query)
        return OK
    from .parsing import invoke

    return invoke(modules, arguments)


def _settle_output() -> None:
    """Drop output that cannot be written, or the interpreter complains of it as it exits."""
    for stream in sys.stdout, sys.stderr:
        try:
            stream.flush()
        except OSError:
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())
