"""The grammar of primary expressions: literals, calls, functions, maps, arrays and computed constructors."""

from __future__ import annotations

from decimal import Decimal
from typing import Final

from ...errors import QueryError
from ...storage.model import Name
from ..values.digits import decimal_of, integer_of
from ..values.lexical import is_ncname
from . import tree
from .lexer import NAME, NUMBER, STRING
from .names import FN_URI
from .reader import TokenReader
from .signatures import RESERVED_FUNCTION_NAMES, annotation_list, declared_type, parameters

_NAMED_CONSTRUCTORS: Final = ("element", "attribute", "processing-instruction", "namespace")
_UNNAMED_CONSTRUCTORS: Final = {
    "document": tree.DocumentConstructor,
    "text": tree.TextConstructor,
    "comment": tree.CommentConstructor,
    "array": tree.CurlyArray,
}
_BEFORE_BRACE: Final = frozenset(
    (*_NAMED_CONSTRUCTORS, *_UNNAMED_CONSTRUCTORS, "map", "ordered", "unordered", "validate")
)


def starts_primary(r: TokenReader, following: str) -> bool:
    """Whether the current name, with this token after it, is something else than a name test."""
    if following in ("(", "#"):
        return True
    if following == "{":
        return r.token in _BEFORE_BRACE
    if r.token == "validate":
        return following in ("lax", "strict", "type")
    return r.token in _NAMED_CONSTRUCTORS and r.peek(2) == "{" and is_ncname(following[:1])


def primary(r: TokenReader) -> tree.Expr:
    offset, token = r.start, r.token
    if token == "$":
        return tree.Variable(offset, r.variable())
    if r.kind == STRING:
        return tree.Literal(offset, r.string())
    if r.kind == NUMBER:
        return tree.Literal(offset, _number(r))
    if token == "(":
        return r.enclosed("(", ")")
    if token == "<":
        from .direct import direct_constructor

        return direct_constructor(r)
    if r.accept("."):
        return tree.ContextItem(offset)
    if token == "[":
        return tree.SquareArray(offset, r.bracketed("[", TokenReader.single, "]"))
    if token == "?":
        return lookup(r, tree.ContextItem(offset))
    if token == "``[":
        return _string_constructor(r)
    if r.kind != NAME and token != "%":
        raise r.unexpected("an expression")
    following = r.peek()
    if token == "%" or (token == "function" and following == "("):
        return _inline_function(r)
    if following not in ("(", "#"):
        return _braced(r)
    if token in RESERVED_FUNCTION_NAMES:
        hint = (
            f"put the whole `{token}` expression in parentheses" if token.endswith(("if", "switch")) else None
        )
        raise r.error(f"`{token}` is not the name of a function", offset, hint=hint)
    if following == "(":
        return call(r)
    name = r.name(r.function_uri)
    r.advance()
    if (arity := _integer(r)) >= 2**63:
        raise r.error("no function can take that many arguments", offset, code="FOAR0002")
    return tree.FunctionRef(offset, name, arity)


def _number(r: TokenReader) -> int | Decimal | float:
    offset, digits = r.start, r.advance()
    if "e" in digits.lower():
        return float(digits)
    try:
        return integer_of(digits) if digits.isdigit() else decimal_of(digits)
    except QueryError as error:
        raise error._locate(r.text, offset) from None


def _integer(r: TokenReader) -> int:
    if r.kind != NUMBER or not r.token.isdigit():
        raise r.unexpected("an integer")
    return int(_number(r))


def call(r: TokenReader, *leading: tree.Expr) -> tree.Expr:
    """A call by name, or one of the thesis's two functions.

    Its `first()` is position 1. Its `document(name)` is `doc(name)`, in the dialect and at the start of
    a path; elsewhere the name is unknown, as XQuery requires.
    """
    offset, written = r.start, r.token
    name = r.name(r.function_uri)
    arguments = leading + argument_list(r)
    if name.uri == FN_URI and written == "document" and len(arguments) == 1:
        if not (r.in_dialect or r.token in ("/", "//")):
            r.report("XPST0017", "there is no function document()", offset, "write doc(...)")
        return r.builtin(offset, "doc", *arguments)
    if name.uri == FN_URI and written == "first" and not arguments:
        return tree.Literal(offset, 1)
    return tree.Call(offset, name, arguments, r.namespaces)


def argument_list(r: TokenReader) -> tuple[tree.Expr, ...]:
    return r.bracketed("(", _argument, ")")


def _argument(r: TokenReader) -> tree.Expr:
    offset = r.start
    if r.token == "?" and r.peek() in (",", ")"):
        r.advance()
        return tree.Placeholder(offset)
    return r.single()


def lookup(r: TokenReader, base: tree.Expr) -> tree.Lookup:
    offset = r.start
    r.advance()
    if r.token == "(":
        return tree.Lookup(offset, base, r.enclosed("(", ")"))
    if r.kind == NUMBER:
        return tree.Lookup(offset, base, tree.Literal(r.start, _integer(r)))
    # A key has no prefix, so in `map { $m?a:b }` the colon belongs to the map.
    at, key = r.start, r.token.partition(":")[0]
    if key != "*" and not is_ncname(key):
        raise r.unexpected("a name, an integer, `*` or `(`", 'any other key goes in parentheses: ?("key")')
    r.seek(at + len(key))
    return tree.Lookup(offset, base, None if key == "*" else tree.Literal(at, key))


def _inline_function(r: TokenReader) -> tree.InlineFunction:
    offset = r.start
    known = annotation_list(r)
    if "public" in known or "private" in known:
        r.report("XQST0125", "an inline function is neither %public nor %private", offset)
    if "updating" in known:
        r.report("XUST0001", "an inline function cannot be updating", offset, "declare it in the prolog")
    r.expect("function")
    return tree.InlineFunction(offset, parameters(r), declared_type(r), r.enclosed())


def _string_constructor(r: TokenReader) -> tree.StringConstructor:
    offset, at = r.start, r.end
    parts: list[tree.Expr] = []
    while True:
        close = r.text.find("]``", at)
        if close < 0:
            raise r.error("this string constructor is never closed", offset, hint="it ends with ]``")
        hole = r.text.find("`{", at, close)
        parts.append(tree.Literal(at, r.text[at : close if hole < 0 else hole]))
        if hole < 0:
            r.seek(close + 3)
            return tree.StringConstructor(offset, tuple(parts))
        expr, at = r.embedded(hole + 2)
        if not r.text.startswith("`", at):
            raise r.error("an expression in a string constructor ends with }`", at)
        parts.append(expr)
        at += 1


def _braced(r: TokenReader) -> tree.Expr:
    """The expressions that are a keyword, perhaps a name, and braces."""
    offset = r.start
    word = r.advance()
    if word in _UNNAMED_CONSTRUCTORS:
        return _UNNAMED_CONSTRUCTORS[word](offset, r.enclosed())
    if word in _NAMED_CONSTRUCTORS:
        return _named_constructor(r, offset, word)
    if word == "map":
        entries = r.bracketed("{", _map_entry, "}")
        return tree.MapConstructor(
            offset, tuple(key for key, _ in entries), tuple(value for _, value in entries)
        )
    if word == "validate":
        if r.token != "{" and r.advance() == "type":
            r.element_name()
        r.report("XQST0075", "validate needs a schema, and schemas are not supported", offset)
    return r.enclosed()


def _map_entry(r: TokenReader) -> tuple[tree.Expr, tree.Expr]:
    key = r.single()
    r.expect(":", hint="an entry is written key : value, with a space before the colon if the key is a name")
    return key, r.single()


def _named_constructor(r: TokenReader, offset: int, word: str) -> tree.Expr:
    if r.token == "{" and word != "namespace" and r.peek() == "}":
        raise r.error(f"this {word} has no name", r.start)
    if word in ("element", "attribute"):
        name: Name | tree.Expr = (
            r.enclosed() if r.token == "{" else r.element_name() if word == "element" else r.name()
        )
        if word == "element":
            return tree.ElementConstructor(offset, name, (r.enclosed(),), r.declared, r.namespaces)
        return tree.AttributeConstructor(offset, name, (r.enclosed(),), r.namespaces)
    target = r.enclosed() if r.token == "{" else tree.Literal(r.start, r.ncname())
    node = tree.NamespaceConstructor if word == "namespace" else tree.PIConstructor
    return node(offset, target, r.enclosed())
