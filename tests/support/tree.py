"""A plain XML tree that shares no code with snaxdb. lxml parses it and answers its XPath.

lxml has no text nodes to hold on to, so the tree itself is ours: every node has an `id` that survives
copying a whole state, which is how a write made in one snapshot finds its target in another.
"""

from itertools import count
from typing import NamedTuple

from lxml import etree

# The prefixes that paths use: for the namespaces of random documents, and of the format 1 fixture.
NAMESPACES = {"n1": "urn:1", "n2": "urn:2", "n3": "urn:lib", "n4": "urn:p", "n5": "urn:q"}

_ids = count(1)


class Name(NamedTuple):
    local: str
    uri: str = ""
    prefix: str = ""

    def __str__(self):
        return f"{self.prefix}:{self.local}" if self.prefix else self.local


NO_NAME = Name("")


class Item:
    """A node. `scope` holds all the namespaces in scope at an element."""

    __slots__ = ("attributes", "children", "id", "kind", "name", "parent", "scope", "value")

    def __init__(self, kind, name=NO_NAME, value="", scope=None, attributes=(), children=(), id=None):
        self.id = id or next(_ids)
        self.kind, self.name, self.value, self.scope = kind, name, value, scope or {}
        self.attributes, self.children = list(attributes), list(children)
        self.parent = None
        for node in self.attributes + self.children:
            node.parent = self

    def copy(self, *, same):
        """A deep copy, of the `same` nodes or of new ones."""
        attributes = [node.copy(same=same) for node in self.attributes]
        children = [node.copy(same=same) for node in self.children]
        return Item(self.kind, self.name, self.value, self.scope, attributes, children, same and self.id)

    def walk(self):
        yield self
        yield from self.attributes
        for child in self.children:
            yield from child.walk()

    def lineage(self):
        """The node, and then its ancestors."""
        return [self, *self.parent.lineage()] if self.parent else [self]

    def siblings(self):
        """The list that holds the node."""
        return self.parent.attributes if self.kind == "attribute" else self.parent.children

    def string(self):
        if self.kind in ("document", "element"):
            return "".join(node.value for node in self.walk() if node.kind == "text")
        return self.value

    def location(self):
        """A path that would also fit another node spells out the namespaces that tell its steps apart."""
        line = [self]
        while line[0].kind != "document":
            line.insert(0, line[0].parent)
        fitting, plain, exact = [line[0]], "", ""
        for node in line[1:]:
            step = node.step()
            fitting = [
                n for above in fitting for n in (*above.attributes, *above.children) if n.step() == step
            ]
            is_unclear = node.name.uri and sum(n.parent is node.parent for n in fitting) > 1
            plain += f"/{step}"
            exact += f"/{node.step(f'Q{{{node.name.uri}}}{node.name.local}') if is_unclear else step}"
        return (exact if len(fitting) > 1 else plain) or "/"

    def step(self, name=None):
        if self.kind == "attribute":
            return f"@{name or self.name}"
        alike = [n for n in self.siblings() if (n.kind, n.name[:2]) == (self.kind, self.name[:2])]
        test = name or self.name if self.kind == "element" else f"{self.kind}({self.name})"
        return f"{test}[{alike.index(self) + 1}]"

    def markup(self, outer=None):
        """Canonical: two trees are alike, in attribute order and namespaces too, if this is."""
        if self.kind == "text":
            return escape(self.value)
        if self.kind == "attribute":
            return f'{self.name}="{escape(self.value)}"'
        if self.kind == "comment":
            return f"<!--{self.value}-->"
        if self.kind == "processing-instruction":
            return f"<?{self.name} {self.value}?>"
        content = "".join([child.markup(self.scope) for child in self.children])
        if self.kind == "document":
            return content
        declared = [
            f'xmlns{":" * bool(prefix)}{prefix}="{uri}"'
            for prefix, uri in sorted(differences(self.scope, outer or {}).items())
        ]
        tag = " ".join([str(self.name), *declared, *(node.markup() for node in self.attributes)])
        return f"<{tag}>{content}</{self.name}>" if content else f"<{tag}/>"


def differences(scope, outer):
    """The declarations that turn one scope into another."""
    return {p: scope.get(p, "") for p in scope | outer if scope.get(p, "") != outer.get(p, "")}


def escape(text):
    return text.replace("&", "&amp;").replace("<", "&lt;").replace('"', "&quot;").replace("\n", "&#10;")


def parse(xml):
    """A document."""
    return Item("document", children=map(_convert, _top_level(etree.fromstring(xml.encode()))))


def parse_content(xml):
    """Any number of nodes, without a parent."""
    return [node.copy(same=True) for node in parse(f"<holder>{xml}</holder>").children[0].children]


def canonical(xml):
    return "".join(node.markup() for node in parse_content(xml))


def _top_level(root):
    return [*reversed(list(root.itersiblings(preceding=True))), root, *root.itersiblings()]


def _name(clark, prefix):
    uri, _, local = clark.lstrip("{").rpartition("}")
    return Name(local, uri, prefix or "")


def _convert(node):
    if node.tag is etree.Comment:
        return Item("comment", value=node.text or "")
    if node.tag is etree.PI:
        return Item("processing-instruction", Name(node.target), node.text or "")
    attributes = [
        Item("attribute", _name(key, "{" in key and node.xpath(f"name(@*[{at}])").partition(":")[0]), value)
        for at, (key, value) in enumerate(node.items(), 1)
    ]
    children = [Item("text", value=node.text)] if node.text else []
    for child in node:
        children += [_convert(child), Item("text", value=child.tail)] if child.tail else [_convert(child)]
    scope = {prefix or "": uri for prefix, uri in node.nsmap.items() if uri}
    return Item("element", _name(node.tag, node.prefix), "", scope, attributes, children)


def select(document, path):
    """The nodes that lxml finds for a path, in document order."""
    root = etree.fromstring(document.markup().encode())
    twins = {}

    def pair(theirs, ours):
        for their, our in zip(theirs, (node for node in ours if node.kind != "text"), strict=True):
            twins[their] = our
            pair(their, our.children)

    def twin(found):
        if not isinstance(found, str):
            return twins[found]
        owner = twins[found.getparent()]
        if found.is_attribute:
            return next(n for n in owner.attributes if n.name[:2] == _name(found.attrname, "")[:2])
        return owner.siblings()[owner.siblings().index(owner) + 1] if found.is_tail else owner.children[0]

    pair(_top_level(root), document.children)
    found = set(map(twin, root.getroottree().xpath(path, namespaces=NAMESPACES)))
    return [node for node in document.walk() if node in found]
