"""Values as the command line prints them: an item a line, or JSON."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Iterable
from decimal import Decimal

from ...query.values import FunctionItem, from_python, string_of
from ..node import Node, Result


def print_result(result: Result) -> None:
    """As the statement's `output:` options say, if it has any. A declaration names the encoding written."""
    if not result._declares_output():
        print_items(result)
    elif text := re.sub(r'^(<\?xml version="1\.." encoding=")[^"]*', r"\1UTF-8", result.serialize()):
        print(text.removesuffix("\n"))


def print_items(items: Iterable[object]) -> None:
    """Nodes as XML, text and atomic values as they are, and maps and arrays as JSON."""
    for item in items:
        if isinstance(item, Node):
            line = item.text if item.kind == "text" else item.serialize()
        else:
            line = _json(item) if isinstance(item, list | dict) else _string(item)
        sys.stdout.write(line + "\n")


def print_json(value: object) -> None:
    print(_json(value))


def _string(value: object) -> str:
    """XQuery's spelling, which is not Python's: `true`, `1.0E20`, `PT5S`."""
    return str(value) if isinstance(value, str | FunctionItem) else string_of(from_python(value)[0])


def _json(value: object) -> str:
    """The standard encoder cannot write a decimal exactly, and writes NaN, which is not JSON."""
    from json import dumps

    if value is None:
        return "null"
    if isinstance(value, list):
        return f"[{', '.join(map(_json, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_json(_string(key))}: {_json(member)}' for key, member in value.items())}}}"
    if isinstance(value, int | Decimal) or (isinstance(value, float) and math.isfinite(value)):
        return _string(value)
    if isinstance(value, Node):
        value = value.text if value.kind in ("attribute", "text") else value.serialize()
    return dumps(_string(value), ensure_ascii=not sys.stdout.encoding.lower().startswith("utf"))
