"""What a transaction can do, written twice: on plain trees, and through snaxdb's public interface.

An action is a tuple of a method's name and its arguments, and both sides must give the same outcome.
Nodes that an action finds are kept, and later actions name them by their place among those kept.

An update is (op, path, argument), made at every node that the path finds. Its argument is one of:

    a Name                          for "rename"
    a str, or a From                for "value"
    a list of (Name, value)         for "attributes", and to replace an attribute
    XML text, or a From             for other inserts and replacements
"""

import re
from typing import NamedTuple

import snaxdb

from .tree import NAMESPACES, Item, canonical, escape, parse, parse_content, select
from .updates import Changes, Refused


class From(NamedTuple):
    """The first node that a path finds: a copy of it, or its string value."""

    path: str


QUERIES = {
    "count": ("count({})", lambda nodes: [len(nodes)]),
    "exists": ("exists({})", lambda nodes: [bool(nodes)]),
    "strings": ("for $n in {} return string($n)", lambda nodes: [node.string() for node in nodes]),
    "first": ("({})[1]/string()", lambda nodes: [node.string() for node in nodes[:1]]),
    "last": ("({})[last()]/string()", lambda nodes: [node.string() for node in nodes[-1:]]),
    "names": ("{}/name()", lambda nodes: [str(node.name) for node in nodes]),
    "prefixes": (
        "for $n in {} return if ($n instance of element()) then count(in-scope-prefixes($n)) else 0",
        lambda nodes: [len(node.scope) + (node.kind == "element") for node in nodes],
    ),
}
STEPS = ("parent", "first_child", "last_child", "next_sibling", "previous_sibling")
PROPERTIES = ("name", "namespace", "text", "attrib", "path", "children", "serialize")
METHODS = {
    "last": "append",
    "before": "insert_before",
    "after": "insert_after",
    "replace": "replace",
    "rename": "rename",
    "value": "set_text",
    "delete": "delete",
}

MODULE = "module namespace m = 'urn:m'; declare function m:count($nodes) {{ {}, count($nodes) }};"


def words(node):
    """A node's words as `contains text` has them: markup ends one."""
    return [word for each in node.walk() if each.kind == "text" for word in re.findall(r"\w+", each.value)]


def outcome(side, action):
    try:
        return getattr(side, action[0])(*action[1:])
    except Refused as refusal:
        return refusal.args[0]
    except (snaxdb.QueryError, snaxdb.NotFoundError, snaxdb.ExistsError) as error:
        return type(error).__name__


class Modelled:
    """A transaction on its own copy of a state, which maps names to documents.

    `edition` is the number in the stored `MODULE`, if there is one.
    """

    def __init__(self, state, edition=None):
        self.edition = edition
        self.changes = {name: Changes(document.copy(same=True)) for name, document in state.items()}
        self.replaced = set()  # names loaded or dropped
        self.kept = []
        self._stored = set(state)

    def state(self):
        return {name: changes.document for name, changes in self.changes.items()}

    def written(self):
        return self.replaced | {name for name, changes in self.changes.items() if changes.writes}

    def holder(self, node):
        """The changes to the document that holds a node, if one still does."""
        return next((c for c in self.changes.values() if c.document is node.lineage()[-1]), None)

    def documents(self):
        return sorted(self.changes)

    def available(self, name):
        return name in self.changes

    def load(self, name, xml, replace):
        if name in self.changes and not replace:
            raise Refused("ExistsError")
        self.changes[name] = Changes(parse(xml))
        self.replaced.add(name)

    def drop(self, name):
        self._document(name)
        del self.changes[name]
        self.replaced = self.replaced | {name} if name in self._stored else self.replaced - {name}

    def query(self, name, form, path):
        return QUERIES[form][1](select(self._document(name), path))

    def collect(self, form, path):
        return sorted(QUERIES[form][1](self._select(None, path)))  # documents have no fixed order

    def search(self, name, form, path, phrase):
        nodes = [node for node in self._select(name, path) if f" {phrase} " in f" {' '.join(words(node))} "]
        return (list if name else sorted)(QUERIES[form][1](nodes))

    def call(self, name, path):
        if self.edition is None:
            raise Refused("QueryError")
        return [self.edition, len(self._select(name, path))]

    def find(self, name, path):
        return [self._keep(node) for node in select(self._document(name), path)[:1]]

    def open(self, name):
        return self._keep(self._document(name))

    def update(self, name, updates):
        document = self._document(name)
        self.changes[name].statement(
            [
                (op, node, self._argument(document, op, argument))
                for op, path, argument in updates
                for node in select(document, path)
            ]
        )

    def step(self, kept, direction):
        node = self._node(kept)
        if direction == "parent":
            found = [node.parent]
        elif direction.endswith("child"):
            found = node.children[:1] if direction == "first_child" else node.children[-1:]
        elif node.kind in ("document", "attribute"):
            found = []
        else:
            at = node.siblings().index(node)
            found = node.siblings()[at + 1 :] if direction == "next_sibling" else node.siblings()[:at][-1:]
        return self._keep(found[0]) if found and found[0] else None

    def look(self, kept, what):
        node = self._node(kept)
        return {
            "name": lambda: str(node.name) or None,
            "namespace": lambda: node.name.uri or None,
            "text": node.string,
            "attrib": lambda: [(str(attribute.name), attribute.value) for attribute in node.attributes],
            "path": node.location,
            "children": lambda: [child.kind for child in node.children],
            "serialize": node.markup,
        }[what]()

    def edit(self, kept, op, argument):
        """An int as the argument names a kept node to copy."""
        node = self._node(kept)
        if op == "attributes":
            ((name, value),) = argument
            for old in node.attributes:
                if old.name[:2] == name[:2]:
                    return self.edit_node(old, "value", value)
        if op == "rename" and node.kind == "element" and not argument.prefix:
            argument = argument._replace(uri=node.scope.get("", ""))
        return self.edit_node(node, op, argument)

    def edit_node(self, node, op, argument):
        changes = self.holder(node)
        if isinstance(argument, int):
            changes.statement([(op, node, [self._node(argument).copy(same=False)])])
        else:
            changes.statement([(op, node, self._argument(changes.document, op, argument))])

    def _argument(self, document, op, argument):
        if isinstance(argument, From):
            found = select(document, argument.path)[:1]
            return (
                "".join(n.string() for n in found) if op == "value" else [n.copy(same=False) for n in found]
            )
        if isinstance(argument, list):
            return [Item("attribute", name, value) for name, value in argument]
        return argument if op in ("value", "rename", "delete") else parse_content(argument)

    def _select(self, name, path):
        """The nodes on a path in one document or, with no name, in each."""
        names = [name] if name else self.documents()
        return [node for each in names for node in select(self._document(each), path)]

    def _document(self, name):
        if name not in self.changes:
            raise Refused("NotFoundError")
        return self.changes[name].document

    def _keep(self, node):
        self.kept.append(node)
        return node.kind

    def _node(self, kept):
        if self.holder(self.kept[kept]) is None:
            raise Refused("NotFoundError")
        return self.kept[kept]


class Real:
    """The same actions on a snaxdb transaction."""

    def __init__(self, tx):
        self.tx = tx
        self.kept = []

    def documents(self):
        return self.tx.documents()

    def available(self, name):
        return self.tx.query("doc-available($name)", variables={"name": name}).one()

    def load(self, name, xml, replace):
        self.tx.load(name, xml.encode(), replace=replace)

    def drop(self, name):
        self.tx.drop(name)

    def query(self, name, form, path):
        return list(self.tx.query(QUERIES[form][0].format(path), doc=name, namespaces=NAMESPACES))

    def collect(self, form, path):
        return sorted(self.query(None, form, f"collection(){path}"))

    def search(self, name, form, path, phrase):
        path += f"[. contains text '{phrase}']"
        return self.query(name, form, path) if name else self.collect(form, path)

    def call(self, name, path):
        text = f"import module namespace m = 'urn:m'; m:count({path})"
        return list(self.tx.query(text, doc=name, namespaces=NAMESPACES))

    def find(self, name, path):
        return [self._keep(node) for node in self.tx.query(f"({path})[1]", doc=name, namespaces=NAMESPACES)]

    def open(self, name):
        return self._keep(self.tx.document(name))

    def update(self, name, updates):
        text = ", ".join(f"for $t in {path} return {_update(op, argument)}" for op, path, argument in updates)
        self.tx.update(f"declare boundary-space preserve; {text}", doc=name, namespaces=NAMESPACES)

    def step(self, kept, direction):
        found = getattr(self.kept[kept], direction)
        return None if found is None else self._keep(found)

    def look(self, kept, what):
        node = self.kept[kept]
        if what == "serialize":
            text = node.serialize()
            return f'{node.name}="{escape(node.text)}"' if node.kind == "attribute" else canonical(text)
        if what == "attrib":
            return list(node.attrib.items())
        return [child.kind for child in node.children] if what == "children" else getattr(node, what)

    def edit(self, kept, op, argument):
        node = self.kept[kept]
        if op == "attributes":
            ((name, value),) = argument
            node.set(_written(name), value)
        elif op == "delete":
            node.delete()
        elif op == "rename":
            node.rename(_written(argument))
        else:
            getattr(node, METHODS[op])(self.kept[argument] if isinstance(argument, int) else argument)

    def _keep(self, node):
        self.kept.append(node)
        return node.kind


def _written(name):
    return f"{{{name.uri}}}{name}" if name.prefix else name.local


def _qname(name):
    return f'QName("{name.uri}", "{name}")' if name.uri else f'"{name}"'


def _update(op, argument):
    if op == "delete":
        return "delete node $t"
    if op == "rename":
        return f"rename node $t as {_qname(argument)}"
    if isinstance(argument, From):
        source = f"({argument.path})[1]"
    elif op == "value":
        source = f'"{escape(argument)}"'
    elif isinstance(argument, list):
        source = ", ".join(f'attribute {{{_qname(name)}}} {{"{escape(value)}"}}' for name, value in argument)
    else:
        source = f"<holder>{argument}</holder>/node()"
    if op in ("value", "replace"):
        return f"replace {'value of ' * (op == 'value')}node $t with ({source})"
    place = {"first": "as first into", "last": "as last into", "attributes": "into"}.get(op, op)
    return f"insert nodes ({source}) {place} $t"
