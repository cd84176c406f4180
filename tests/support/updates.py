"""The XQuery Update Facility on plain trees, and the rules by which two writes conflict."""

from typing import NamedTuple

from .tree import Item, differences

INSIDE = ("first", "last", "attributes")
BESIDE = ("before", "after")
OPS = (*INSIDE, *BESIDE, "delete", "replace", "rename", "value")

_CHILDREN = ("element", "text", "comment", "processing-instruction")
TARGETS = {
    **dict.fromkeys(INSIDE, ("element",)),
    **dict.fromkeys(BESIDE, _CHILDREN),
    **dict.fromkeys(("delete", "replace", "value"), (*_CHILDREN, "attribute")),
    "rename": ("element", "attribute", "processing-instruction"),
}


class Refused(Exception):
    """The action fails, and changes nothing. The argument is the name of snaxdb's error."""


class Write(NamedTuple):
    op: str
    lineage: tuple  # the ids of the target and its ancestors
    argument: object


class Changes:
    """What one transaction does to one document."""

    def __init__(self, document):
        self.document = document
        self.writes = []
        self.merged = set()  # ids of the text nodes that were joined
        self.attribute_names = set()  # (element id, local name, URI)
        self.prefixes = set()  # (element id, prefix, URI)
        self._parts = {}  # for a joined text node, the ids of all that it was made from

    def statement(self, primitives):
        """Check and apply a pending update list of (op, node, argument)."""
        pending = {}
        for op, node, argument in primitives:
            if node.kind not in TARGETS[op] or (
                op in ("rename", "replace", "value") and (op, node) in pending
            ):
                raise Refused("QueryError")
            if op in INSIDE + BESIDE:
                if argument:
                    pending.setdefault((op, node), []).extend(argument)
            else:
                pending[op, node] = argument
        _check_names(pending)
        for op, node in sorted(pending, key=_phase):
            if node.lineage()[-1] is self.document:
                self._write(op, node, pending[op, node])
        self._tidy()

    def onto(self, document):
        """The same writes, made to the same nodes in a newer state. Text is joined once, at the end."""
        again = Changes(document)
        for op, lineage, argument in self.writes:
            targets = [node for node in document.walk() if node.id == lineage[0]]
            assert targets, f"the target of {op} is gone, so the update is lost"
            again._write(op, targets[0], argument)
        again._tidy()
        return again

    def _write(self, op, node, argument):
        if op == "value" and node.kind == "element" and isinstance(argument, str):
            argument = [Item("text", value=argument)] if argument else []
        above = tuple(ancestor.id for ancestor in node.lineage()[1:])
        parts = self._parts.get(node.id, [node.id])
        self.writes.append(Write(op, (parts[-1 if op == "after" else 0], *above), argument))
        if op in ("delete", "replace", "value"):
            self.writes += [Write("delete", (part, *above), None) for part in parts[1:]]
            self._parts.pop(node.id, None)

        if op == "rename":
            node.name = argument
            self._claim(node)
        elif op == "value" and node.kind != "element":
            node.value = argument.lstrip() if node.kind == "processing-instruction" else argument
        elif op == "value":
            self._splice(node, node.children, 0, len(node.children), argument)
        elif op in INSIDE:
            holder = node.attributes if op == "attributes" else node.children
            self._splice(node, holder, 0 if op == "first" else len(holder), 0, argument)
        else:
            at = node.siblings().index(node) + (op == "after")
            self._splice(node.parent, node.siblings(), at, op not in BESIDE, argument or [])

    def _splice(self, parent, holder, at, removed, content):
        for node in holder[at : at + removed]:
            node.parent = None
        holder[at : at + removed] = added = [node.copy(same=True) for node in content]
        for node in added:
            node.parent = parent
            if node.kind == "attribute":
                self._claim(node)
            else:
                _inherit(node, {})

    def _claim(self, node):
        element, name = node.parent if node.kind == "attribute" else node, node.name
        if node.kind == "attribute":
            self.attribute_names.add((element.id, name.local, name.uri))
        if node.kind == "element" or name.prefix:
            self.prefixes.add((element.id, name.prefix, name.uri))
            was_free = name.prefix and name.prefix not in element.scope
            element.scope = _bound(element.scope | {name.prefix: name.uri})
            for below in element.walk() if was_free else ():
                if below.kind == "element":
                    below.scope = {name.prefix: name.uri} | below.scope

    def _tidy(self):
        for node in list(self.document.walk()):
            if node.kind == "text" and not node.value:
                self._write("delete", node, None)
        for parent in list(self.document.walk()):
            kept = []
            for node in parent.children:
                if kept and kept[-1].kind == node.kind == "text":
                    first = kept[-1]
                    first.value += node.value
                    self._parts.setdefault(first.id, [first.id]).extend(self._parts.pop(node.id, [node.id]))
                    self.merged |= {first.id, node.id}
                    node.parent = None
                else:
                    kept.append(node)
            parent.children = kept


def _bound(scope):
    return {prefix: uri for prefix, uri in scope.items() if uri}


def _inherit(node, former_outer):
    """New content takes on the namespaces of its place, except where it has said otherwise."""
    if node.kind == "element":
        former = node.scope
        node.scope = _bound(
            node.parent.scope | differences(former, former_outer) | {node.name.prefix: node.name.uri}
        )
        for child in node.children:
            _inherit(child, former)


def _phase(primitive):
    op, node = primitive
    if op == "value":
        return 3 if node.kind == "element" else 0
    return {"rename": 0, "replace": 2, "delete": 4}.get(op, 1)


def _check_names(pending):
    bindings, elements = {}, set()
    for (op, node), argument in pending.items():
        element = node.parent if node.kind == "attribute" else node
        if op == "rename":
            names = [argument] if node.kind == "element" or argument.prefix else []
        elif op == "attributes" or (op == "replace" and node.kind == "attribute"):
            names = [new.name for new in argument if new.name.prefix]
        else:
            continue
        elements.add(element)
        for name in names:
            if (
                bindings.setdefault((element, name.prefix), element.scope.get(name.prefix, name.uri))
                != name.uri
            ):
                raise Refused("QueryError")
    for element in elements:
        names = [new.name for new in pending.get(("attributes", element), ())]
        for old in element.attributes:
            if ("replace", old) in pending:
                names += [new.name for new in pending["replace", old]]
            elif ("delete", old) not in pending:
                names.append(pending.get(("rename", old), old.name))
        if len({name[:2] for name in names}) < len(names):
            raise Refused("QueryError")


def conflict(one, other):
    """Whether two transactions' changes to a document may not both commit."""
    return _forbids(one, other) or _forbids(other, one)


def _forbids(one, other):
    for op, (node, *_), _ in one.writes:
        for other_op, lineage, _ in other.writes:
            beside = other_op in BESIDE and lineage[0] == node
            at_or_below = node in (lineage[1:] if other_op in BESIDE else lineage)
            if op in ("delete", "replace") and (at_or_below or beside):
                return True
            if op == "value" and at_or_below:
                return True
            if op == "rename" and lineage[0] == node:
                return True
    return bool(
        one.attribute_names & other.attribute_names
        or any(a[:2] == b[:2] and a != b for a in one.prefixes for b in other.prefixes)
        or any(write.lineage[0] in one.merged for write in other.writes)
    )
