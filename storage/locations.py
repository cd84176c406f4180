"""Telling the kinds of location apart, and hiding their passwords, without importing any backend."""

from __future__ import annotations

import re
from typing import Final

# These are compiled on first use, which a folder's path seldom causes.
_SCHEME: Final = r"(?:jdbc:)?(?:(?:p[\w+-]+|[\w+-]*gres[\w+-]*):[/\\]+|postgres(?:ql)?(?::|;?//))"
_NO_SCHEME: Final = r"(?=[\w.-]+:[^\s/@\[(|=,<>]+@[\w.,:-]+/)"
_START: Final = rf"(?i)\s*['\"]?(?:{_SCHEME}|{_NO_SCHEME})"
_USER: Final = r"(?s)^([^:/@]*:).*@"
_SETTING: Final = r"(?is)([?&;]\w*(?:pas|pw)\w*=).*"


def is_postgres(location: str) -> bool:
    return location.lower().startswith(("postgresql://", "postgres://"))


def without_password(text: str) -> str:
    """Put `***` for the password, if a text starts like a PostgreSQL URL, even a misspelt one."""
    if ("@" not in text and "=" not in text) or not (start := re.match(_START, text)):
        return text
    rest = text[start.end() :]
    # Either kind of password may hold the other's marks, so the one that comes first runs on over them.
    user, setting = re.match(_USER, rest), re.search(_SETTING, rest)
    if user and setting and setting.start() < user.end():
        return f"{start[0]}{user[1] if user.end(1) < setting.start() else rest[: setting.end(1)]}***"
    return start[0] + re.sub(_SETTING, r"\1***", re.sub(_USER, r"\1***@", rest))


def resembles_postgres(text: str) -> bool:
    """Say whether what is given as a path was meant as a PostgreSQL URL or connection string."""
    if ":" not in text and "@" not in text and "=" not in text:
        return False
    meant = r"(?i)\s*(jdbc:)?postgres(ql)?(\+\w+)?:[/\\]|(\w+=\S* +)*(password|dbname)="
    return bool(re.match(meant, text)) or "***" in without_password(text)
