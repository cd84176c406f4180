"""Values as the command line prints them: an item a line, or JSON."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal

from ..json_values import plain, spelling
from ..node import Node, Result


def print_result(result: Result, options: Callable[[], Mapping[str, str]]) -> None:
    """As the statement's `output:` options say, if it has any. The output names the encoding written."""
    if not result._declares_output():
        print_items(result)
        return
    text = re.sub(r'^(<\?xml version="1\.." encoding=")[^"]*', r"\1UTF-8", result.serialize())
    if "html" in options().get("method", ""):
        text = re.sub(r'(<meta http-equiv="Content-Type" content="[^"]*; charset=)[^"]*', r"\1UTF-8", text)
    if text:
        print(text.removesuffix("\n"))


def print_items(items: Iterable[object]) -> None:
    """Nodes as XML, text and atomic values as they are, and maps and arrays as JSON."""
    for item in items:
        if isinstance(item, Node):
            line = item.text if item.kind == "text" else item.serialize()
        else:
            line = _json(item) if isinstance(item, list | dict) else spelling(item)
        sys.stdout.write(line + "\n")


def print_json(value: object) -> None:
    print(_json(value))


def _json(value: object) -> str:
    return _written(plain(value, lambda decimal: decimal))


def _written(value: object) -> str:
    """The standard encoder cannot write a decimal exactly."""
    from json import dumps

    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_written(key)}: {_written(member)}' for key, member in value.items())}}}"
    if isinstance(value, int | Decimal | float):
        return spelling(value)
    return dumps(value, ensure_ascii=not sys.stdout.encoding.lower().startswith("utf"))
