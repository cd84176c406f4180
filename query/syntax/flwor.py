"""The grammar of FLWOR and quantified expressions.

One that starts with an upper-case FOR or LET is in the thesis's dialect, and takes its other keywords
in either case. `dialect.py` has what else differs there.
"""

from __future__ import annotations

from ...storage.model import Name
from . import dialect, tree
from .dialect import accept_keyword, expect_keyword, keyword
from .reader import TokenReader
from .signatures import declared_type


def flwor(r: TokenReader) -> tree.Flwor:
    offset, outer = r.start, r.in_dialect
    r.in_dialect = outer or r.token.isupper()
    listed = r.listed_at == offset
    clauses: list[tree.Clause] = []
    while found := _clauses(r):
        clauses += found
    if r.token == "UPDATE" or keyword(r) == "update":
        r.in_dialect = True
        result = dialect.update_clause(r, clauses)
    elif r.in_dialect and listed and r.accept("RETURN"):
        result = r.expression()  # the thesis returns lists without parentheses
    else:
        expect_keyword(r, "return")
        result = r.single()
    r.in_dialect = outer
    return tree.Flwor(offset, tuple(clauses), result)


def _clauses(r: TokenReader) -> list[tree.Clause]:
    """What the next keyword and its comma-separated list stand for; nothing after the last clause."""
    offset, word = r.start, keyword(r)
    if word not in ("for", "let", "where", "count", "group", "order", "stable"):
        return []
    upper = r.advance().isupper()
    if word == "for":
        return [_window(r)] if r.token in ("tumbling", "sliding") else list(r.separated(_for))
    if word == "let":
        return list(r.separated(_let))
    if word == "where":
        return [tree.Where(offset, r.single())]
    if word == "count":
        return [tree.Count(offset, r.variable())]
    if word == "stable":
        expect_keyword(r, "order")
    expect_keyword(r, "by")
    if word == "group":
        specs = r.separated(_group_key)
        return [*(let for let, _ in specs if let), tree.GroupBy(offset, tuple(key for _, key in specs))]
    order = tree.OrderBy(offset, r.separated(_order_key))
    return dialect.order_numbers_by_value(r, order) if upper else [order]


def _for(r: TokenReader) -> tree.For:
    offset = r.start
    name, declared = r.variable(), declared_type(r)
    allowing_empty = accept_keyword(r, "allowing")
    if allowing_empty:
        expect_keyword(r, "empty")
    position = r.variable() if accept_keyword(r, "at") else None
    if position is not None and position[:2] == name[:2]:
        r.report("XQST0089", f"${name} cannot be both the item and its position", offset)
    score = r.variable() if accept_keyword(r, "score") else None
    if score is not None and score[:2] in (name[:2], position and position[:2]):
        r.report("XQST0089", f"${score} cannot be both the score and another variable of its clause", offset)
    expect_keyword(r, "in")
    return tree.For(offset, name, r.single(), declared, position, allowing_empty, score)


def _let(r: TokenReader) -> tree.Let:
    offset = r.start
    is_score = accept_keyword(r, "score")
    name, declared = r.variable(), None if is_score else declared_type(r)
    r.expect(":=")
    return tree.Let(offset, name, r.single(), declared, is_score)


def _window(r: TokenReader) -> tree.Window:
    offset = r.start
    sliding = r.advance() == "sliding"
    r.expect("window")
    name, declared = r.variable(), declared_type(r)
    r.expect("in")
    source = r.single()
    names = [name]
    start = _window_condition(r, "start", names)
    only_end = r.accept("only")
    end = _window_condition(r, "end", names) if sliding or only_end or r.token == "end" else None
    if len({name[:2] for name in names}) < len(names):
        r.report("XQST0103", "the variables of a window clause need different names", offset)
    return tree.Window(offset, name, source, declared, sliding, start, end, only_end)


def _window_condition(r: TokenReader, word: str, names: list[Name]) -> tree.WindowCondition:
    offset = r.start
    r.expect(word)
    item = r.variable() if r.token == "$" else None
    position, previous, following = (
        r.variable() if r.accept(role) else None for role in ("at", "previous", "next")
    )
    names += filter(None, (item, position, previous, following))
    r.expect("when")
    return tree.WindowCondition(offset, item, position, previous, following, r.single())


def _group_key(r: TokenReader) -> tuple[tree.Let | None, tree.GroupKey]:
    offset = r.start
    name, declared = r.variable(), declared_type(r)
    let = None
    if declared or r.token == ":=":
        r.expect(":=")
        let = tree.Let(offset, name, r.builtin(offset, "data", r.single()), declared)
    return let, tree.GroupKey(offset, name, _collation(r))


def _order_key(r: TokenReader) -> tree.OrderKey:
    offset, key = r.start, r.single()
    descending = not accept_keyword(r, "ascending") and accept_keyword(r, "descending")
    if r.token.lower() in ("asc", "desc"):
        raise r.unexpected("`ascending` or `descending`")
    greatest = r.empty_greatest
    if accept_keyword(r, "empty"):
        greatest = expect_keyword(r, "greatest", "least") == "greatest"
    return tree.OrderKey(offset, key, descending, greatest, _collation(r))


def _collation(r: TokenReader) -> str | None:
    return r.collation() if accept_keyword(r, "collation") else None


def quantified(r: TokenReader) -> tree.Quantified:
    offset = r.start
    every = r.advance() == "every"
    bindings = r.separated(_quantified_binding)
    r.expect("satisfies")
    return tree.Quantified(offset, every, bindings, r.single())


def _quantified_binding(r: TokenReader) -> tree.For:
    offset = r.start
    name, declared = r.variable(), declared_type(r)
    expect_keyword(r, "in")
    return tree.For(offset, name, r.single(), declared)
