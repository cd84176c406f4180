"""Keeps the password in a PostgreSQL URL out of everything but the connection.

It is taken out of the arguments before they are parsed, and put back only where a database is opened. So no
message, name or record can repeat it, even if the URL is misspelt or stands in the wrong place.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Final

from ...storage.locations import without_password

_LONGEST: Final = 4096
_given: Final[dict[str, str]] = {}  # each URL as it was given, by what stands for it


def hide(arguments: Sequence[str]) -> list[str]:
    _given.clear()
    return [*map(_hide, arguments)]


def restore(location: str) -> str:
    return _given.get(location, location)


def hide_within(text: str) -> str:
    """Hide the password of each URL in a line or statement."""
    for start in reversed([found.start() for found in re.finditer(r"(?<![\w+.:/@-])\w[\w+.-]*[:;/]", text)]):
        url = text[start : start + _LONGEST].split(maxsplit=1)[0]
        if (hidden := without_password(url)) != url:
            text = text[:start] + hidden + text[start + len(url) :]
    return text


def _hide(argument: str) -> str:
    flag = argument[: argument.find("=") + 1] if argument.startswith("--") else ""
    url = argument[len(flag) :]
    if (hidden := without_password(url)) != url:
        while _given.setdefault(hidden, url) != url:  # two that differ only in what is hidden
            hidden = hidden.replace("***", "****", 1)
    return flag + hidden
