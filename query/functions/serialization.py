"""fn:serialize: its parameters, and the text, JSON and adaptive methods. `nodes.styled` writes the markup."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import partial
from typing import Final

from ...errors import QueryError
from ...mvcc.read.xdm import XNode
from ...storage.model import ATTRIBUTE, COMMENT, ELEMENT, NAMESPACE, PI
from ...storage.pattern import ATTRIBUTES, CHILDREN
from ..nodes.escaping import Escaper
from ..nodes.serialize import normalize
from ..nodes.styled import Style, styled_markup
from ..syntax.names import OUTPUT_URI
from ..values import (
    NUMBERS,
    STRINGS,
    XS_URI,
    Array,
    AtomicType,
    FunctionItem,
    Item,
    Items,
    Map,
    MapType,
    QName,
    SequenceType,
    cast,
    converter,
    describe,
    string_of,
)
from ..values.atomic import BASES, TYPE_NAMES
from ..values.casts import resolve_eqname
from ..values.deadline import sliced
from ..values.digits import integer_text
from ..values.items import check_expansion
from ..values.lexical import WHITESPACE
from ..values.numeric import shortest_decimal
from .json_text import bounded_depth, json_container, json_string
from .options import option
from .registry import URIS, builtin

_Parameters = dict[str, Item]

_FLAGS: Final = (
    *("allow-duplicate-names", "byte-order-mark", "escape-uri-attributes", "include-content-type"),
    *("indent", "omit-xml-declaration", "standalone", "undeclare-prefixes"),
)
_TEXTS: Final = (
    *("doctype-public", "doctype-system", "encoding", "item-separator", "json-node-output-method"),
    *("media-type", "method", "normalization-form", "version"),
)
_NAME_LISTS: Final = ("cdata-section-elements", "suppress-indentation")
_TYPES: Final = {
    **dict.fromkeys(_FLAGS, "boolean"),
    **dict.fromkeys(_TEXTS, "string"),
    "html-version": "decimal",
}
_CHARACTER_MAP: Final = SequenceType(MapType(AtomicType("string"), SequenceType(AtomicType("string"))), "?")
_MARKUP_METHODS: Final = ("xml", "xhtml", "html")
_METHOD_NAMES: Final = ("method", "json-node-output-method")
_LEGAL: Final = {
    "doctype-public": r"[-a-zA-Z0-9 \r\n'()+,./:=?;!*#@$_%]*",
    "doctype-system": r"""[^"]*|[^']*""",
    "json-node-output-method": "xml|xhtml|html|text",
}


@builtin("serialize(item*, [item?]) as string")
def serialize(items: Items, options: Item | None = None) -> str:
    parameters = (
        {} if options is None else _from_map(options) if type(options) is Map else _from_element(options)
    )
    return _serialize(items, parameters)


def serialize_as_declared(items: Items, options: Mapping[str, str], namespaces: Mapping[str, str]) -> str:
    """A statement's result, by the `output:` options of its prolog."""
    return _serialize(items, {n: _setting(n, text, namespaces, "SEPM0016") for n, text in options.items()})


def _serialize(items: Items, parameters: _Parameters) -> str:
    if any(len(character) != 1 for character in parameters.get("use-character-maps", ())):
        raise QueryError("SEPM0016", "each key of a character map must be one character")
    for name, pattern in _LEGAL.items():
        if name in parameters and not re.fullmatch(pattern, parameters[name]):
            raise QueryError("SEPM0016", f'"{parameters[name]}" is not a value of the parameter {name}')
    method = parameters.get("method", "xml")
    escaper = Escaper(
        parameters.get("encoding", "UTF-8"),
        parameters.get("normalization-form", "none"),
        parameters.get("use-character-maps"),
    )
    check_expansion(items)
    with bounded_depth():
        if method == "adaptive":
            leaf = partial(_adaptive_leaf, parameters, escaper)
            text = str(
                parameters.get("item-separator", "\n").join(adaptive(item, leaf) for item in sliced(items))
            )
        elif method == "json":
            text = _json(items, parameters, escaper, "\n" if parameters.get("indent") else "")
        else:
            text = _nodes(items, method, parameters, escaper)
    return escaper.checked(text)


def _from_map(options: Map) -> _Parameters:
    for name in _METHOD_NAMES:
        if len(value := options.get(name)) == 1 and type(method := value[0]) is QName:
            options = options.put(name, [f"Q{{{method.uri}}}{method.local}".removeprefix("Q{}")])
    given = options.entries
    parameters = {
        name: option(options, name, SequenceType(AtomicType(kind), "?"))
        for name, kind in _TYPES.items()
        if name in given
    }
    for name in _NAME_LISTS:
        if name in given:
            convert = converter(SequenceType(AtomicType("QName"), "*"), f"the option {name}")
            parameters[name] = convert(options.get(name))
    if characters := option(options, "use-character-maps", _CHARACTER_MAP):
        parameters["use-character-maps"] = {key: value[0] for key, value in characters.entries.values()}
    return {name: value for name, value in parameters.items() if value is not None}


def _from_element(element: Item) -> _Parameters:
    wanted = (OUTPUT_URI, "serialization-parameters")
    if not isinstance(element, XNode) or element.kind != ELEMENT or element.name[:2] != wanted:
        message = (
            f"the parameters must be a map or an output:serialization-parameters, not {describe(element)}"
        )
        raise QueryError("XPTY0004", message)
    _plain_attributes(element)
    parameters: _Parameters = {}
    seen = set()
    for child in _child_elements(element):
        uri, name, _ = child.name
        if (uri, name) in seen:
            raise QueryError("SEPM0019", f"the parameter {name} is given twice")
        seen.add((uri, name))
        if uri in (OUTPUT_URI, ""):
            if not uri or name not in (*_TYPES, *_NAME_LISTS, "use-character-maps"):
                raise QueryError("SEPM0017", f"{child.name} is not a serialization parameter")
            if name == "use-character-maps":
                parameters[name] = _character_map(child)
            else:
                (text,) = _plain_attributes(child, "value")
                parameters[name] = _setting(name, text, child.namespaces(), "SEPM0017")
    return parameters


def _child_elements(element: XNode) -> list[XNode]:
    return [child for child in element.select(CHILDREN) if child.kind == ELEMENT]


def _plain_attributes(element: XNode, *names: str) -> list[str]:
    """The values of the attributes with these names, which must be all that are in no namespace."""
    found = {a.name.local: a.string() for a in element.select(ATTRIBUTES) if not a.name.uri}
    if found.keys() != set(names):
        raise QueryError("SEPM0017", f"{element.name} must have {' and '.join(names) or 'no attribute'} only")
    return [found[name] for name in names]


def _setting(name: str, text: str, namespaces: Mapping[str, str], code: str) -> Item:
    word = text.strip(WHITESPACE)
    try:
        if name in _NAME_LISTS:
            return [resolve_eqname(token, namespaces) for token in re.findall(r"(?:Q\{[^{}]*\})?\S+", text)]
        if name in _METHOD_NAMES:
            return word.removeprefix("Q{}")
        if name in _FLAGS:
            if name == "standalone" and word == "omit":
                return None
            return cast({"yes": "true", "no": "false"}.get(word, word), "boolean")
        return text if name == "item-separator" else cast(word, _TYPES[name])
    except QueryError:
        raise QueryError(code, f'"{text}" is not a value of the parameter {name}') from None


def _character_map(element: XNode) -> dict[str, str]:
    _plain_attributes(element)
    characters = {}
    for child in _child_elements(element):
        character, replacement = _plain_attributes(child, "character", "map-string")
        if child.name[:2] != (OUTPUT_URI, "character-map") or len(character) != 1:
            raise QueryError(
                "SEPM0017", "use-character-maps must hold character-map elements of one character"
            )
        if character in characters:
            raise QueryError("SEPM0018", f'the character "{character}" is mapped twice')
        characters[character] = replacement
    return characters


def _nodes(items: Items, method: str, parameters: _Parameters, escaper: Escaper) -> str:
    pieces = normalize(items, parameters.get("item-separator"))
    if method == "text":
        texts = (string_of(p) for p in pieces if isinstance(p, str) or p.kind not in (COMMENT, PI))
        return escaper.expand("".join(texts), str)
    if method not in _MARKUP_METHODS:
        raise QueryError("SEPM0016", f'the method "{method}" is not xml, xhtml, html, text, json or adaptive')
    cdata, unindented = (
        frozenset((n.uri, n.local) for n in parameters.get(name, ())) for name in _NAME_LISTS
    )
    declaration = "" if method == "html" else _declaration(parameters)
    content_type = f"{parameters.get('media-type', 'text/html')}; charset={escaper.encoding}"
    style = Style(
        method=method,
        indent=parameters.get("indent", False),
        cdata=cdata,
        unindented=unindented,
        escaper=escaper,
        doctype_system=parameters.get("doctype-system"),
        doctype_public=parameters.get("doctype-public"),
        standalone=" standalone=" in declaration,
        xml11=method != "html" and parameters.get("version") == "1.1",
        undeclares=method != "html" and parameters.get("undeclare-prefixes", False),
        html5=method != "xml" and _html_version(method, parameters) >= 5,
        content_type=content_type if parameters.get("include-content-type", True) else None,
        escapes_uris=parameters.get("escape-uri-attributes", True),
    )
    return declaration + styled_markup(pieces, style)


def _html_version(method: str, parameters: _Parameters) -> float:
    version = str(parameters.get("html-version", parameters.get("version", 5) if method == "html" else 5))
    if not re.fullmatch(r"[1-5](\.[0-9]*)?", version):
        raise QueryError("SESU0013", f"HTML {version} is not supported")
    return float(version)


def _declaration(parameters: _Parameters) -> str:
    version, standalone = parameters.get("version", "1.0"), parameters.get("standalone")
    if version not in ("1.0", "1.1"):
        raise QueryError("SESU0013", f"XML {version} is not supported")
    if parameters.get("undeclare-prefixes") and version == "1.0":
        raise QueryError("SEPM0010", "XML 1.0 cannot undeclare prefixes")
    if parameters.get("omit-xml-declaration", True):
        if standalone is not None and "omit-xml-declaration" in parameters:
            raise QueryError("SEPM0009", "standalone needs an XML declaration")
        if version != "1.0" and parameters.get("doctype-system"):
            raise QueryError("SEPM0009", f"an XML {version} document with a DOCTYPE needs an XML declaration")
        return ""
    extra = "" if standalone is None else f' standalone="{"yes" if standalone else "no"}"'
    return f'<?xml version="{version}" encoding="{parameters.get("encoding", "UTF-8")}"{extra}?>'


def _json(items: Items, parameters: _Parameters, escaper: Escaper, newline: str) -> str:
    """`newline` is what starts a line at this depth, or "" for no indentation."""
    if len(items) != 1:
        if items:
            raise QueryError(
                "SERE0023", f"JSON cannot hold a sequence of {len(items)} items", hint="Use an array."
            )
        return "null"
    item = items[0]
    kind = type(item)
    if kind is str:
        return _json_string(item, escaper)
    if kind is int:
        return integer_text(item)
    inner = newline and newline + "  "
    if kind is Array:
        members = [_json(member, parameters, escaper, inner) for member in sliced(item.members)]
        return json_container("[]", members, newline)
    if kind is Map:
        colon, names, members = ": " if newline else ":", set(), []
        for key, value in sliced(item.entries.values()):
            names.add(name := key if type(key) is str else string_of(key))
            members.append(f"{_json_string(name, escaper)}{colon}{_json(value, parameters, escaper, inner)}")
        if len(names) < len(members) and not parameters.get("allow-duplicate-names"):
            raise QueryError("SERE0022", "two keys of a map have the same string value")
        return json_container("{}", members, newline)
    if isinstance(item, FunctionItem):
        raise QueryError("SERE0021", f"JSON cannot hold {describe(item)}")
    if isinstance(item, float) and not math.isfinite(item):
        raise QueryError("SERE0020", f"JSON cannot hold {describe(item)}")
    if type(item) in NUMBERS or type(item) is bool:
        return string_of(item)
    if isinstance(item, XNode):
        item = _nodes(items, parameters.get("json-node-output-method", "xml"), {}, Escaper())
    return _json_string(string_of(item), escaper)


def _json_string(text: str, escaper: Escaper) -> str:
    if escaper.is_plain:
        return json_string(text)
    return f'"{escaper.expand(text, lambda part: escaper.encodable(json_string(part)[1:-1], _json_escape))}"'


def _json_escape(character: str) -> str:
    return "\\u" + character.encode("utf-16-be").hex(" ", 2).upper().replace(" ", "\\u")


def _plain_leaf(item: XNode | str) -> str:
    return item.markup() if isinstance(item, XNode) else '"' + item.replace('"', '""') + '"'


def _adaptive_leaf(parameters: _Parameters, escaper: Escaper, item: XNode | str) -> str:
    """A node or a string in the adaptive method, which the parameters of the XML and text methods shape."""
    if isinstance(item, str):
        return '"' + escaper.expand(item, lambda part: part.replace('"', '""')) + '"'
    if item.kind in (ATTRIBUTE, NAMESPACE):
        return escaper.encodable(item.markup())
    return _nodes([item], "xml", parameters, escaper)


def adaptive(item: Item, leaf: Callable[[XNode | str], str] = _plain_leaf) -> str:
    """An item in the adaptive method, which reads much like the XQuery that would make it."""
    if isinstance(item, XNode):
        return leaf(item)
    if type(item) is Array:
        return f"[{','.join(_adaptive_member(member, leaf) for member in sliced(item.members))}]"
    if type(item) is Map:
        entries = (f"{adaptive(k, leaf)}:{_adaptive_member(v, leaf)}" for k, v in item.entries.values())
        return f"map{{{','.join(entries)}}}"
    if isinstance(item, FunctionItem):
        prefixes = {XS_URI: "xs:"} | {uri: f"{prefix}:" for prefix, uri in URIS.items()}
        if item.name is None:
            return str(item)
        return f"{prefixes.get(item.name.uri, f'Q{{{item.name.uri}}}')}{item.name.local}#{item.arity}"
    if type(item) in STRINGS:
        return leaf(string_of(item))
    if type(item) is QName:
        return f"Q{{{item.uri}}}{item.local}"
    if type(item) is float:
        if not math.isfinite(item):
            return string_of(item)
        number = shortest_decimal(item)
        digits = "".join(map(str, number.as_tuple().digits)).strip("0") or "0"
        sign = "-" if number.is_signed() else ""
        return f"{sign}{digits[0]}.{digits[1:] or 0}e{number.adjusted() if number else 0}"
    if isinstance(item, int | Decimal):
        return string_of(item) + ("()" if type(item) is bool else "")
    name = TYPE_NAMES[type(item)]
    return f'xs:{name if BASES[name] == "anyAtomicType" else BASES[name]}("{string_of(item)}")'


def _adaptive_member(items: Items, leaf: Callable[[XNode | str], str]) -> str:
    text = ",".join(adaptive(item, leaf) for item in sliced(items))
    return text if len(items) == 1 else f"({text})"
