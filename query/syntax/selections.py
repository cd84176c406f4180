"""The syntax tree of XQuery Full Text. Match options are already pushed down to their `Words`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .record import Node
from .tree import Expr


class Selection(Node):
    """What follows `contains text`."""


class Bounds(Node):
    """`exactly`, `at least`, `at most` or `from ... to`. A missing end is open."""

    least: Expr | None
    most: Expr | None
    is_exact: bool = False  # then there is only `least`


class Words(Selection):
    value: Expr
    mode: str  # any, any word, all, all words or phrase
    occurs: Bounds | None
    options: Mapping[str, Any]  # those that are given, as `fulltext.terms.Options` names them


class Connective(Selection):
    operator: str  # ftor, ftand, not in or ftnot
    operands: tuple[Selection, ...]


class Weighted(Selection):
    operand: Selection
    weight: Expr


class PositionFilter(Node):
    kind: str  # ordered, window, distance, same, different, at start, at end or entire content
    unit: str = "words"
    bounds: Bounds | None = None


class Positioned(Selection):
    operand: Selection
    filters: tuple[PositionFilter, ...]


class ContainsText(Expr):
    subject: Expr
    selection: Selection
    ignored: Expr | None


class TextScore(Expr):
    """How well a `ContainsText` with the same fields holds, from 0 to 1."""

    subject: Expr
    selection: Selection
    ignored: Expr | None
