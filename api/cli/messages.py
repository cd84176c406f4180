"""Errors as the command line words them: where the library's message names an argument, name the flag."""

from __future__ import annotations

import re
from copy import copy
from typing import Final

from ...errors import Error, QueryError
from . import terminal

Wording = tuple[tuple[str, str], ...]  # patterns, each with its replacement

_FLAGS: Final[Wording] = (
    (r" \(--[\w-]+ in a command\)", ""),
    (r"`dtd_path`|\bdtd_path=", "--dtd-path"),
    (r"\b(replace|dtd|xinclude)=True", r"--\1"),
    (r'\b(such as|or) encoding="([\w-]+)"', r"\1 --encoding \2"),
    (r"pass encoding=", "pass --encoding"),
    (r"\b(documents|modules|put_module)\(\) or ", ""),
    (r"URL is a str that starts", "URL starts"),
    (r", as Database\.run does", ""),
    (r"query\(\) only reads", "`query` only reads"),
    (r"with (query|update)\(\)", r"with `snaxdb \1`"),
    (r"raise `history`", "raise the limit with `snaxdb history`"),
    (r"pass it in `namespaces`", "bind it with --ns PREFIX=URI"),
    (r'variables=\{"(.*)": \.\.\.\}', r"--var \1=VALUE"),
    (r"Name (a|the) document to query", "Name the document with --doc"),
    (r"^(start the statement with: declare namespace (\S+) =)", r"pass --ns \2=URI, or \1"),
    (r"pass token=, set SNAXDB_TOKEN .*", "set SNAXDB_TOKEN"),
    (r"pass a token with token=", "put a token in SNAXDB_TOKEN"),
    (r"ask status\(error\.id\)", "look at the data"),
    (r", or open this one with readonly=True", ", or wait for it to end"),
    (r"open it with readonly=True, or |, or open the store with readonly=True", ""),
    (r"open it with readonly=True", "only the commands that read can use it"),
)
_QUOTED: Final = re.compile(r"((?<!\w)'[^']*'(?!\w))")


def report(error: Exception, wording: Wording = ()) -> None:
    """Write an error and its notes to standard error. `wording` goes before the usual one."""
    lines = [f"Error: {_describe(error, wording + _FLAGS)}", *getattr(error, "__notes__", ())]
    terminal.note("\n".join(lines))


def _describe(error: Exception, wording: Wording) -> str:
    if isinstance(error, QueryError):  # the rest of it quotes the user's statement
        reworded = copy(error)
        reworded.hint = error.hint and _reword(error.hint, wording)
        return str(reworded)
    if isinstance(error, Error):
        return _reword(str(error), wording)
    if isinstance(error, OSError):
        return f"{error.filename or 'input or output failed'}: {error.strerror or error}"
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    return f"a fault in snaxdb: {error!r}; `python -X dev -m snaxdb ...` shows where, for a bug report"


def _reword(message: str, wording: Wording) -> str:
    parts = _QUOTED.split(message)
    for pattern, replacement in wording:
        parts[::2] = [re.sub(pattern, replacement, part) for part in parts[::2]]
    return "".join(parts)
