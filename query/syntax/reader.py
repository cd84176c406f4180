"""The state that all grammar rules share: the lexer, the static context so far, and the nesting depth.

A rule is a function that takes a `TokenReader`, consumes its production and returns a tree. Rules reach a
nested expression only through `single` or `expression`, so the modules of the grammar need not import
each other in a circle, and one counter bounds the depth of every tree.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Final, TypeVar

from ...errors import QueryError
from ...storage.model import Name
from ..values.lexical import collapse
from . import tree
from .lexer import NAME, Lexer
from .names import FN_URI, PREDECLARED, XMLNS_URI

MAX_DEPTH: Final = 200

Item = TypeVar("Item")


class TokenReader(Lexer):
    def __init__(
        self, text: str, namespaces: Mapping[str, str], rule: Callable[[TokenReader], tree.Expr]
    ) -> None:
        super().__init__(text)
        self._rule = rule
        self.depth = 0
        self.problem: QueryError | None = None
        # Trees keep these two, so each change makes a new mapping.
        self.namespaces: tree.Namespaces = PREDECLARED
        self.declared: tree.Namespaces = {}  # by the direct constructors around this point
        self.bind(namespaces)
        self.function_uri = FN_URI
        self.base_uri: str | None = None
        self.preserve_space = False
        self.empty_greatest = False
        self.text_options: Mapping[str, object] = {}  # of `declare ft-option`
        self.in_dialect = False  # inside an upper-case FOR or LET
        self.listed_at = -1  # where the current item of a comma expression starts
        self.skimming = False  # looking ahead in a start tag for its namespace declarations

    def bind(self, bindings: Mapping[str, str]) -> None:
        """Add to the statically known namespaces. An empty URI removes the prefix."""
        if bindings:
            self.namespaces = {prefix: uri for prefix, uri in {**self.namespaces, **bindings}.items() if uri}

    def report(self, code: str, message: str, offset: int, hint: str | None = None) -> None:
        """Note a static error. It is raised at the end, because a syntax error anywhere matters more."""
        if self.problem is None:
            self.problem = self.error(message, offset, code=code, hint=hint)

    def deepen(self) -> None:
        """Go one level down. The caller restores `depth`."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.too_deep()

    def too_deep(self) -> QueryError:
        hint = "bind the inner parts to variables with let"
        return self.error("the statement is nested too deeply", self.start, code="XPDY0130", hint=hint)

    def single(self) -> tree.Expr:
        """An expression without a comma at its top."""
        depth = self.depth
        self.deepen()
        expr = self._rule(self)
        self.depth = depth
        return expr

    def expression(self) -> tree.Expr:
        offset = self.start
        items: list[tree.Expr] = []
        while not items or self.accept(","):
            self.listed_at = self.start
            items.append(self.single())
        return sequence(offset, items)

    def enclosed(self, opening: str = "{", closing: str = "}") -> tree.Expr:
        """An expression, or none, between brackets."""
        offset = self.start
        self.expect(opening)
        expr = tree.Sequence(offset, ()) if self.token == closing else self.expression()
        self.expect(closing)
        return expr

    def embedded(self, offset: int) -> tuple[tree.Expr, int]:
        """The expression from `offset` to a `}` after which tokens stop, and where that brace ends."""
        self.seek(offset)
        expr = tree.Sequence(offset, ()) if self.token == "}" else self.expression()
        if self.token != "}":
            raise self.unexpected("`}`")
        return expr, self.end

    def separated(self, rule: Callable[[TokenReader], Item], separator: str = ",") -> tuple[Item, ...]:
        items = [rule(self)]
        while self.accept(separator):
            items.append(rule(self))
        return tuple(items)

    def bracketed(self, opening: str, rule: Callable[[TokenReader], Item], closing: str) -> tuple[Item, ...]:
        """A list, maybe empty, with commas between its items."""
        self.expect(opening)
        items = () if self.token == closing else self.separated(rule)
        if not self.accept(closing):
            raise self.unexpected(f"`,` or `{closing}`")
        return items

    def ncname(self) -> str:
        if self.kind != NAME or ":" in self.token or "{" in self.token:
            raise self.unexpected("a name without a prefix")
        return self.advance()

    def name(self, default: str = "") -> Name:
        """Take a name. `default` is its namespace if it has no prefix."""
        if self.kind != NAME:
            raise self.unexpected("a name")
        name = self.resolve(self.start, self.end, default)
        self.advance()
        return name

    def element_name(self) -> Name:
        """Take the name of an element or a type."""
        return self.name(self.namespaces.get("", ""))

    def variable(self) -> Name:
        if not self.accept("$"):
            raise self.unexpected(
                "a variable", "a variable's name starts with $" if self.kind == NAME else None
            )
        return self.name()

    def resolve(self, start: int, end: int, default: str) -> Name:
        """The name, or wildcard, that is written in that part of the text."""
        written = self.text[start:end]
        if written.startswith("Q{"):
            close = written.index("}")
            uri = collapse(self.unescape(start + 2, start + close))
            if uri == XMLNS_URI:
                self.report("XQST0070", f"no name can be in the namespace {uri}", start)
            return Name(uri, written[close + 1 :])
        prefix, _, local = written.rpartition(":")
        if prefix and prefix not in self.namespaces:
            hint = f'start the statement with: declare namespace {prefix} = "...";'
            self.report("XPST0081", f"the prefix `{prefix}` is not declared", start, hint)
        return Name(self.namespaces.get(prefix, prefix) if prefix else default, local, prefix)

    def uri(self) -> str:
        return collapse(self.string())

    def collation(self) -> str:
        """Take a collation's URI, which may be relative to the declared base."""
        offset, uri = self.start, self.uri()
        if self.base_uri is None:
            return uri
        from urllib.parse import urljoin

        try:
            return urljoin(self.base_uri, uri)
        except ValueError:
            raise self.error(f"{uri!r} is not a valid URI", offset, code="XQST0046") from None

    def builtin(self, offset: int, local: str, *arguments: tree.Expr) -> tree.Call:
        """A call that a shorthand stands for."""
        return tree.Call(offset, Name(FN_URI, local), arguments, self.namespaces)


def sequence(offset: int, items: list[tree.Expr]) -> tree.Expr:
    return items[0] if len(items) == 1 else tree.Sequence(offset, tuple(items))
