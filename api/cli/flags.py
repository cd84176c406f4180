"""The values of flags, read without click, and the queries that need no more parsing than that.

Importing click adds a quarter to a short query. So `plain_query` takes the command lines that can mean only
one thing, and leaves all others to click, with every error and all help. Both use the readers here, which
raise ValueError.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, Final

from .terminal import argument_text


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
            raise ValueError(f"{argument!r} has no `=` between a name and its value")
        bound[name] = value
    return bound


def variables(arguments: Iterable[str]) -> dict[str, str]:
    """Untyped, like the text of a document, so that a value serves as a string or as a number."""
    from ...query.values import Untyped

    bound = {name.removeprefix("$"): value for name, value in bindings(arguments).items()}
    if "" in bound:
        raise ValueError("a variable needs a name before the `=`")
    return {name: Untyped(value) for name, value in bound.items()}


# For each flag with a value: the parameter of `run_query`, and its reader, given each use of the flag.
_VALUED: Final[dict[str, tuple[str, Callable[[list[str]], object]]]] = {
    "--doc": ("doc", lambda given: argument_text(given[-1])),
    "--var": ("variables", variables),
    "--ns": ("namespaces", bindings),
    "--at": ("at", lambda given: moment(given[-1])),
    "--timeout": ("timeout", lambda given: seconds(given[-1])),
}


def plain_query(arguments: Sequence[str]) -> dict[str, Any] | None:
    """The arguments of `run_query` for what follows `snaxdb query`, or None if click must decide."""
    given: dict[str, list[str]] = {}
    positional: list[str] = []
    parsed: dict[str, Any] = {}
    words = iter(arguments)
    for word in words:
        if word == "--json":
            parsed["as_json"] = True
        elif word in _VALUED and not (value := next(words, "-")).startswith("-"):
            given.setdefault(word, []).append(value)
        elif word.startswith("-"):
            return None
        else:
            positional.append(word)
    if len(positional) != 2:
        return None
    try:
        parsed |= {name: read(given[flag]) for flag, (name, read) in _VALUED.items() if flag in given}
    except ValueError:
        return None
    return {"location": positional[0], "text": argument_text(positional[1]), **parsed}
