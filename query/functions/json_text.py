"""fn:parse-json, fn:json-to-xml and fn:xml-to-json.

The standard library reads the text, with hooks that keep what it would lose: repeated keys, and numbers as
they were written.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Final, NoReturn

from ...errors import LimitError, QueryError
from ...mvcc.read.xdm import XNode
from ...storage.model import ATTRIBUTE, DOCUMENT, ELEMENT, NAMESPACE, NO_NAME, TEXT, Fragment, Name
from ...storage.pattern import ATTRIBUTES, CHILDREN
from ..nodes.memory import from_fragment
from ..values import (
    Array,
    AtomicType,
    FunctionType,
    Item,
    Items,
    Map,
    SequenceType,
    describe,
    parse_double,
    string_of,
)
from ..values.deadline import sliced
from ..values.items import Entries
from ..values.lexical import NOT_XML, WHITESPACE
from .options import choice, option
from .registry import FN_URI, builtin

_STRING: Final = SequenceType(AtomicType("string"))
_FALLBACK: Final = SequenceType(FunctionType((_STRING,), _STRING))
_SHORT_ESCAPES: Final = {character: "\\" + letter for character, letter in zip('\b\f\n\r\t"\\/', 'bfnrt"\\/')}
_BOOLEANS: Final = {"true": True, "1": True, "false": False, "0": False}

_NOT_XML: Final = re.compile(NOT_XML)
_SPECIAL: Final = re.compile(rf"[\\\t\n\r\x7f-\x9f]|{NOT_XML}")
_UNSAFE: Final = re.compile(r'[\\"/\x00-\x1f\x7f-\x9f]')
_ESCAPE_OR_UNSAFE: Final = re.compile(rf'\\(?:[bfnrt"\\/]|u[0-9a-fA-F]{{4}})|{_UNSAFE.pattern}')


class _Number(str):
    __slots__ = ()


class _Object(list[tuple[str, Item]]):
    __slots__ = ()


def _escape(match: re.Match[str]) -> str:
    return _SHORT_ESCAPES.get(match[0]) or f"\\u{ord(match[0]):04X}"


@contextmanager
def bounded_depth() -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise LimitError("the maps and arrays are nested too deeply") from None


def _read(text: str, options: Map | None) -> Item:
    def refuse(word: str) -> NoReturn:
        raise QueryError("FOJS0001", f"the text is not JSON: {word} is not a value")

    try:
        return json.loads(
            text.removeprefix("\ufeff"),
            strict=not option(options, "liberal", "boolean", False),
            object_pairs_hook=_Object,
            parse_int=_Number,
            parse_float=_Number,
            parse_constant=refuse,
        )
    except json.JSONDecodeError as error:
        raise QueryError("FOJS0001", f"the text is not JSON: {error}") from None


def _string_reader(options: Map | None) -> Callable[[str], str]:
    """What makes a JSON string fit for XML, by the options `escape` and `fallback`."""
    fallback = option(options, "fallback", _FALLBACK)
    if option(options, "escape", "boolean", False):
        if fallback is not None:
            raise QueryError("FOJS0005", "the options escape and fallback exclude each other")
        return lambda text: _SPECIAL.sub(_escape, text)
    if fallback is None:
        return lambda text: _NOT_XML.sub("\ufffd", text)
    return lambda text: _NOT_XML.sub(lambda match: fallback.call([_escape(match)])[0], text)


def _repeated(key: str) -> QueryError:
    return QueryError("FOJS0003", f'the JSON object has the key "{key}" twice')


@builtin("parse-json(string?, [map]) as item?")
def parse_json(text: str | None, options: Map | None = None) -> Item | None:
    policy = choice(options, "duplicates", ("reject", "use-first", "use-last"), "use-first")
    fit = _string_reader(options)

    def convert(value: Item) -> Items:
        if type(value) is _Object:
            entries: Entries = {}
            for written, member in sliced(value):
                if (key := fit(written)) not in entries or policy == "use-last":
                    entries[key] = key, convert(member)
                elif policy == "reject":
                    raise _repeated(key)
            return [Map(entries)]
        if type(value) is list:
            return [Array(list(map(convert, sliced(value))))]
        if isinstance(value, str):
            return [float(value) if type(value) is _Number else fit(value)]
        return [] if value is None else [value]

    with bounded_depth():
        return None if text is None else next(iter(convert(_read(text, options))), None)


@builtin("json-to-xml(string?, [map]) as document?", impure=True)
def json_to_xml(text: str | None, options: Map | None = None) -> XNode | None:
    if option(options, "validate", "boolean", False):
        raise QueryError("FOJS0004", "the result cannot be validated, as schemas are not supported")
    policy = choice(options, "duplicates", ("reject", "use-first", "retain"), "retain")
    fit, escaping = _string_reader(options), option(options, "escape", "boolean", False)
    tags = {_Object: "map", list: "array", str: "string", _Number: "number", bool: "boolean"}
    rows: Fragment = [(0, DOCUMENT, NO_NAME, "")]

    def add(value: Item, depth: int, key: str | None = None) -> None:
        rows.append((depth, ELEMENT, Name(FN_URI, tags.get(type(value), "null")), ""))
        if depth == 1:
            rows.append((2, NAMESPACE, NO_NAME, FN_URI))
        content = (
            fit(value) if type(value) is str else string_of(value) if type(value) in (_Number, bool) else ""
        )
        if key is not None:
            rows.append((depth + 1, ATTRIBUTE, Name("", "key"), key))
        for flag, string in ("escaped-key", key or ""), ("escaped", content):
            if escaping and "\\" in string:
                rows.append((depth + 1, ATTRIBUTE, Name("", flag), "true"))
        if content:
            rows.append((depth + 1, TEXT, NO_NAME, content))
        elif type(value) is list:
            for member in value:
                add(member, depth + 1)
        elif type(value) is _Object:
            seen = set()
            for written, member in value:
                if (name := fit(written)) not in seen or policy == "retain":
                    add(member, depth + 1, name)
                elif policy == "reject":
                    raise _repeated(name)
                seen.add(name)

    if text is None:
        return None
    with bounded_depth():
        add(_read(text, options), 1)
    return from_fragment(rows)[0]


@builtin("xml-to-json(node?, [map]) as string?")
def xml_to_json(node: XNode | None, options: Map | None = None) -> str | None:
    indent = option(options, "indent", "boolean", False)
    if node is None:
        return None
    roots = _elements_of(node) if node.kind == DOCUMENT else [node]
    if len(roots) != 1:
        raise _invalid("the document must have one element")
    with bounded_depth():
        return _write(roots[0], "\n" if indent else "")


def _invalid(problem: str) -> QueryError:
    return QueryError("FOJS0006", f"the XML does not represent JSON: {problem}")


def _elements_of(node: XNode) -> list[XNode]:
    children = node.select(CHILDREN)
    if any(child.kind == TEXT and child.string().strip(WHITESPACE) for child in children):
        raise _invalid(f"there is text in {node.name.local or 'the document node'}")
    return [child for child in children if child.kind == ELEMENT]


def _attributes_of(element: XNode) -> dict[str, str]:
    found = {}
    for attribute in element.select(ATTRIBUTES):
        if attribute.name.uri in ("", FN_URI):
            if attribute.name.uri or attribute.name.local not in ("key", "escaped", "escaped-key"):
                raise _invalid(f"the attribute {attribute.name} is not allowed")
            found[attribute.name.local] = attribute.string()
    return found


def _boolean(text: str) -> bool:
    value = _BOOLEANS.get(text.strip(WHITESPACE))
    if value is None:
        raise _invalid(f'"{text}" is not a boolean')
    return value


def json_string(text: str, *, escaped: bool = False) -> str:
    """The text in quotes. If it is `escaped` already, its escapes are checked and kept."""
    if escaped:
        return f'"{_ESCAPE_OR_UNSAFE.sub(partial(_keep_escape, text), text)}"'
    if text.isprintable() and '"' not in text and "/" not in text and "\\" not in text:
        return f'"{text}"'
    return f'"{_UNSAFE.sub(_escape, text)}"'


def _keep_escape(text: str, match: re.Match[str]) -> str:
    if match[0] == "\\":
        raise QueryError("FOJS0007", f'"{text}" has a backslash that starts no JSON escape')
    return match[0] if len(match[0]) > 1 else _escape(match)


def json_container(brackets: str, members: list[str], newline: str) -> str:
    """Join the members of a JSON array or object.

    `newline` is what starts a line at the container's depth, or "" for no indentation.
    """
    if not (newline and members):
        return f"{brackets[0]}{','.join(members)}{brackets[1]}"
    inner = newline + "  "
    return f"{brackets[0]}{inner}{(',' + inner).join(members)}{newline}{brackets[1]}"


def _write(element: XNode, newline: str) -> str:
    tag = element.name.local if element.kind == ELEMENT and element.name.uri == FN_URI else None
    attributes = _attributes_of(element)
    if tag in ("map", "array"):
        inner = newline and newline + "  "
        members = _elements_of(element)
        keys = _keys_of(members, bool(newline)) if tag == "map" else [""] * len(members)
        written = [key + _write(member, inner) for key, member in zip(keys, members)]
        return json_container("{}" if tag == "map" else "[]", written, newline)
    if tag not in ("string", "number", "boolean", "null"):
        raise _invalid(f"{describe(element)} is not one of fn:map, array, string, number, boolean and null")
    if any(child.kind == ELEMENT for child in element.select(CHILDREN)):
        raise _invalid(f"there is an element in {tag}")
    text = element.string()
    if tag == "string":
        return json_string(text, escaped=_boolean(attributes.get("escaped", "false")))
    if tag == "boolean":
        return string_of(_boolean(text))
    if tag == "null" and not text.strip(WHITESPACE):
        return "null"
    number = parse_double(text)
    if tag == "null" or number is None or not math.isfinite(number):
        raise _invalid(f'"{text}" is not a JSON {tag}')
    return string_of(number)


def _keys_of(members: list[XNode], spaced: bool) -> list[str]:
    """For each member of a map, its key in quotes and a colon."""
    keys: dict[str, str] = {}
    for member in members:
        attributes = _attributes_of(member)
        if "key" not in attributes:
            raise _invalid("a member of a map has no key")
        quoted = json_string(attributes["key"], escaped=_boolean(attributes.get("escaped-key", "false")))
        if (key := json.loads(quoted)) in keys:
            raise _invalid(f"a map has the key {quoted} twice")
        keys[key] = quoted + (": " if spaced else ":")
    return list(keys.values())
