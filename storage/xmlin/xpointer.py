"""The part of a document that an include's `xpointer` names, picked from its events as they pass.

Every supported pointer is a downward path, so one list of steps stands for them all.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Final, NamedTuple

from ...errors import ParseError
from ..model import XML_URI
from .filters import Declarations, SinkFilter, base_within, rebased
from .sink import Sink, split_name

_NAME: Final = r"""[^\s:/()\[\]@='"*|^.\d][^\s:/()\[\]@='"*|^]*"""
_QNAME: Final = f"(?:{_NAME}:)?{_NAME}"
_LITERAL: Final = r"""(?:'[^']*'|"[^"]*")"""
_SCHEME: Final = re.compile(rf"\s*({_QNAME})\(")
_PARENTHESIS: Final = re.compile(r"\^.|[()]")
_ELEMENT: Final = re.compile(rf"({_NAME})?((?:/[1-9][0-9]{{0,9}})*)")
_ID: Final = re.compile(rf"id\(({_LITERAL})\)")
_STEP: Final = re.compile(
    rf"(//?)(node\(\)|text\(\)|\*|{_QNAME})"
    rf"(?:\[\s*@({_QNAME})\s*=\s*({_LITERAL})\s*])?(?:\[([1-9][0-9]{{0,9}})])?"
)
_LEAVES: Final = {"node()": ("text", "cdata", "comment", "pi"), "text()": ("text", "cdata")}

Expanded = tuple[str, str]  # a namespace URI and a local name


class PointerStep(NamedTuple):
    is_deep: bool = False  # whether it looks at all descendants
    test: Expanded | str = "*"  # a name, `*`, `node()` or `text()`
    attribute: tuple[Expanded, str] | None = None
    position: int = 0
    id: str | None = None


def alternatives(pointer: str) -> list[list[PointerStep]]:
    """Return the paths of a pointer's parts. The first that finds something counts."""
    if re.fullmatch(_NAME, pointer):
        return [[PointerStep(True, id=pointer)]]
    paths, prefixes = [], {"xml": XML_URI}
    for scheme, data in _parts(pointer):
        if scheme == "xmlns":
            prefix, _, uri = data.partition("=")
            prefixes[prefix.strip()] = uri.strip()
        elif scheme == "element" and data and (found := _ELEMENT.fullmatch(data)):
            children = [PointerStep(position=int(number)) for number in found[2].split("/")[1:]]
            paths.append([PointerStep(True, id=found[1])] * bool(found[1]) + children)
        elif scheme in ("xpointer", "xpath1") and (path := _path(data.strip(), prefixes)):
            paths.append(path)
    if not paths:
        raise ParseError(
            f"the xpointer {pointer!r} is not supported; use an ID, element(/1/2), "
            "or a downward path such as xpointer(//part[@role='a']/*)"
        )
    return paths


def _parts(pointer: str) -> Iterator[tuple[str, str]]:
    at = 0
    while scheme := _SCHEME.match(pointer, at):
        depth = 1
        for found in _PARENTHESIS.finditer(pointer, scheme.end()):
            if not (depth := depth + (found[0] == "(") - (found[0] == ")")):
                yield scheme[1], re.sub(r"\^(.)", r"\1", pointer[scheme.end() : found.start()])
                at = found.end()
                break
        else:
            return


def _path(text: str, prefixes: dict[str, str]) -> list[PointerStep] | None:
    def expanded(name: str) -> Expanded:
        prefix, _, local = name.rpartition(":")
        if prefix and prefix not in prefixes:
            raise ParseError(f"the xpointer's prefix {prefix!r} is not bound; put xmlns({prefix}=URI) first")
        return prefixes[prefix] if prefix else "", local

    steps, at = [], 0
    if found := _ID.match(text):
        steps, at = [PointerStep(True, id=found[1][1:-1])], found.end()
    while found := _STEP.match(text, at):
        axis, test, key, value, position = found.groups()
        if test in _LEAVES and (key or position):
            return None
        attribute = (expanded(key), value[1:-1]) if key else None
        is_name = test != "*" and test not in _LEAVES
        steps.append(
            PointerStep(axis == "//", expanded(test) if is_name else test, attribute, int(position or 0))
        )
        at = found.end()
    return steps if at == len(text) else None


class _Open(NamedTuple):
    """An element that is not selected."""

    steps: set[int]  # those that its children may match
    counts: Counter[int]  # by step, the children that have passed its tests
    scope: Declarations
    base: str


class Selector(SinkFilter):
    """Passes on the nodes that a path finds, each with the namespaces and the base that it inherited."""

    def __init__(self, sink: Sink, path: list[PointerStep], ids_of: Callable[[str], list[str]]) -> None:
        super().__init__(sink)
        self.has_found = False
        self._path = path
        self._ids_of = ids_of
        self._has_met_id = False
        self._open = [_Open({0}, Counter(), {}, "")]
        self._depth = 0  # within a selected element

    def start(self, name: str, attributes: list[str], /) -> None:
        if not self._depth:
            parent, path = self._open[-1], self._path
            scope = parent.scope | self.declared
            steps = {at + 1 for at in parent.steps if self._matches(at, name, attributes)}
            if len(path) not in steps:
                steps |= {at for at in parent.steps if path[at].is_deep}
                self._open.append(_Open(steps, Counter(), scope, base_within(parent.base, attributes)))
                self.declared = {}
                return
            self.has_found, attributes = True, rebased(parent.base, attributes)
            self.declared = {prefix: uri for prefix, uri in scope.items() if uri}
        self._depth += 1
        super().start(name, attributes)

    def end(self, name: str, /) -> None:
        if self._depth:
            self._depth -= 1
            super().end(name)
        else:
            self._open.pop()

    def leaf(self, event: str, *data: str) -> None:
        last = len(self._path) - 1
        if self._depth or (
            last in self._open[-1].steps and event.endswith(_LEAVES.get(str(self._path[last].test), ()))
        ):
            self.has_found = True
            super().leaf(event, *data)

    def _matches(self, at: int, name: str, attributes: list[str]) -> bool:
        step, pairs = self._path[at], zip(map(split_name, attributes[::2]), attributes[1::2])
        if step.id is not None:
            if self._has_met_id or step.id not in attributes:
                return False
            ids = ["xml:id", "id", *self._ids_of(str(split_name(name)))]
            self._has_met_id = any(value == step.id and str(key) in ids for key, value in pairs)
            return self._has_met_id
        if step.test not in ("*", "node()", split_name(name)[:2]):
            return False
        if step.attribute and step.attribute not in [(key[:2], value) for key, value in pairs]:
            return False
        counts = self._open[-1].counts
        counts[at] += 1
        return step.position in (0, counts[at])
