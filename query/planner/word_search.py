"""The plan node for a predicate that the word index can answer."""

from __future__ import annotations

from ...storage.pattern import Pattern
from ..syntax.selections import Selection
from ..syntax.tree import Expr
from .plan import Var


class WordSearch(Expr):
    """`narrow`, with `var` bound to the pattern's nodes from which `key` reaches one that has the selection.

    The `source` gives documents or their root elements. If it `sifts`, it gives some of the pattern's nodes
    instead, and only those are searched. `check` filters those nodes in `var` that the index is not sure of,
    which is all of them unless the selection `is_exact`. Without an index that can tell, the value is that of
    `whole`.
    """

    source: Expr
    pattern: Pattern
    key: Pattern
    selection: Selection
    is_exact: bool
    var: Var
    check: Expr
    narrow: Expr
    whole: Expr
    sifts: bool
