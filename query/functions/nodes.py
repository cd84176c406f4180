"""Functions on nodes and QNames."""

from __future__ import annotations

from typing import Final

from ...errors import QueryError
from ...mvcc.read.xdm import XNode
from ...storage.model import ATTRIBUTE, DOCUMENT, ELEMENT, KIND_NAMES, NAMESPACE, PI, XML_URI
from ...storage.pattern import CHILDREN, NodeTest, Pattern, Step, pattern
from ..nodes.axes import in_order, lineage
from ..values import AnyURI, Item, QName, describe, resolve_qname
from ..values.atomic import CLASSES
from ..values.lexical import split_qname
from .registry import FN_URI, builtin

_NCName: Final = CLASSES["NCName"]


def xml_attribute(local: str) -> Pattern:
    """The pattern of an attribute such as `@xml:lang`."""
    return pattern(Step("attribute", NodeTest(frozenset({ATTRIBUTE}), XML_URI, local)))


@builtin("node-name(node?) as QName?", on_focus=True)
def node_name(node: XNode | None) -> QName | None:
    return QName(*node.name) if node is not None and node.name.local else None


@builtin("name(node?) as string", on_focus=True)
def name(node: XNode | None) -> str:
    return "" if node is None else str(node.name)


@builtin("local-name(node?) as string", on_focus=True)
def local_name(node: XNode | None) -> str:
    return "" if node is None else node.name.local


@builtin("namespace-uri(node?) as anyURI", on_focus=True)
def namespace_uri(node: XNode | None) -> AnyURI:
    return AnyURI("" if node is None else node.name.uri)


@builtin("nilled(node?) as boolean?", on_focus=True)
def nilled(node: XNode | None) -> bool | None:
    return False if node is not None and node.kind == ELEMENT else None


@builtin("root(node?) as node?", on_focus=True)
def root(node: XNode | None) -> XNode | None:
    return None if node is None else node.root()


@builtin("has-children(node?) as boolean", on_focus=True)
def has_children(node: XNode | None) -> bool:
    return node is not None and node.exists(CHILDREN)


@builtin("lang(string?, node) as boolean", on_focus=True)
def lang(wanted: str | None, node: XNode) -> bool:
    for ancestor in lineage(node):
        for language in ancestor.strings(xml_attribute("lang")):
            return f"{language.casefold()}-".startswith(f"{(wanted or '').casefold()}-")
    return False


@builtin("path(node?) as string?", on_focus=True)
def path(node: XNode | None) -> str | None:
    if node is None:
        return None
    *below, top = lineage(node)
    start = "" if top.kind == DOCUMENT else f"Q{{{FN_URI}}}root()"
    return "/".join([start, *map(_step_to, reversed(below))]) or "/"


def _step_to(node: XNode) -> str:
    kind, (uri, local, _) = node.kind, node.name
    if kind == ATTRIBUTE:
        return f"@Q{{{uri}}}{local}" if uri else f"@{local}"
    if kind == NAMESPACE:
        return f"namespace::{local}" if local else f'namespace::*[Q{{{FN_URI}}}local-name()=""]'
    place = 1 + node.count_preceding(NodeTest(frozenset({kind}), uri, local))
    if kind == ELEMENT:
        return f"Q{{{uri}}}{local}[{place}]"
    return f"{KIND_NAMES[kind]}({local if kind == PI else ''})[{place}]"


@builtin("innermost(node*) as node*")
def innermost(nodes: list[XNode]) -> list[XNode]:
    ancestors: set[XNode] = set()
    for node in nodes:
        for ancestor in lineage(node.parent()):
            if ancestor in ancestors:
                break
            ancestors.add(ancestor)
    return in_order(set(nodes) - ancestors)


@builtin("outermost(node*) as node*")
def outermost(nodes: list[XNode]) -> list[XNode]:
    given = set(nodes)
    return in_order({node for node in given if given.isdisjoint(lineage(node.parent()))})


@builtin("generate-id(node?) as string", on_focus=True)
def generate_id(node: XNode | None) -> str:
    if node is None:
        return ""
    tree, place = node.order()
    return f"{'s' if tree > 0 else 'c'}{abs(tree):x}n{place.hex() if isinstance(place, bytes) else place}"


@builtin("QName(string?, string) as QName")
def qname(uri: str | None, text: str) -> QName:
    parts = split_qname(text)
    if parts is None or (parts[0] and not uri):
        problem = "is not a QName" if parts is None else "has a prefix, so it needs a namespace URI"
        raise QueryError("FOCA0002", f"{describe(text)} {problem}")
    return QName(str(uri or ""), str(parts[1]), parts[0])


@builtin("resolve-QName(string?, element) as QName?")
def resolve(text: str | None, element: XNode) -> QName | None:
    return None if text is None else resolve_qname(text, element.namespaces(), invalid="FOCA0002")


@builtin("prefix-from-QName(QName?) as NCName?")
def prefix_of(value: QName | None) -> Item | None:
    return _NCName(value.prefix) if value and value.prefix else None


@builtin("local-name-from-QName(QName?) as NCName?")
def local_name_of(value: QName | None) -> Item | None:
    return _NCName(value.local) if value else None


@builtin("namespace-uri-from-QName(QName?) as anyURI?")
def namespace_uri_of(value: QName | None) -> AnyURI | None:
    return AnyURI(value.uri) if value else None


@builtin("namespace-uri-for-prefix(string?, element) as anyURI?")
def namespace_uri_for_prefix(prefix: str | None, element: XNode) -> AnyURI | None:
    uri = XML_URI if prefix == "xml" else element.namespaces().get(prefix or "")
    return AnyURI(uri) if uri else None


@builtin("in-scope-prefixes(element) as string*")
def in_scope_prefixes(element: XNode) -> list[str]:
    return ["xml", *(prefix for prefix, uri in element.namespaces().items() if uri and prefix != "xml")]
