"""The pending update list: what a statement's update expressions ask for, held until it ends.

Each update expression checks its own operands and adds primitives. At the end the primitives are
checked against each other. Those on stored nodes then leave as `Edit`s, in the order in which the
Update Facility applies them, and those on constructed nodes are applied here.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any, Final

from ...errors import QueryError
from ...mvcc.read.xdm import XNode
from ...mvcc.write.edits import Edit, Op
from ...storage.model import ATTRIBUTE, COMMENT, DOCUMENT, ELEMENT, PI, TEXT, Fragment, Name
from ...storage.pattern import NodeTest, Step, pattern
from ..values import describe
from . import construct, naming
from .construct import DEFAULT_MODE, CopyMode
from .frozen import Piece, merged, rows_of
from .memory import MemoryNode, piece_of, thaw
from .mutate import Changes, mutate

_POSITIONS: Final = {
    "into": Op.INSERT_LAST,
    "last": Op.INSERT_LAST,
    "first": Op.INSERT_FIRST,
    "before": Op.INSERT_BEFORE,
    "after": Op.INSERT_AFTER,
}
_CHILD_KINDS: Final = (ELEMENT, TEXT, COMMENT, PI)
_REPLACEABLE_KINDS: Final = (ATTRIBUTE, *_CHILD_KINDS)
_ATTRIBUTE_KINDS: Final = frozenset({ATTRIBUTE})
_REPEATED: Final = {
    Op.RENAME: ("XUDY0015", "renames"),
    Op.REPLACE: ("XUDY0016", "replaces"),
    Op.SET_VALUE: ("XUDY0017", "replaces the value of"),
}

# The passes of the Update Facility, in order.
_IN_PLACE, _INSERTING, _REPLACING, _EMPTYING, _DELETING = range(5)

_Primitive = tuple[int, Op, XNode, Any]  # the pass, the operation, its target, and pieces, a name or a value
_Merged = Mapping[tuple[Op, XNode], _Primitive]
_pass_of: Final = itemgetter(0)


class PendingUpdates:
    """One list. Its methods take the values of an update expression's operands."""

    def __init__(self, mode: CopyMode = DEFAULT_MODE) -> None:
        self._mode = mode
        self._primitives: list[_Primitive] = []
        self._loose: list[_Primitive] = []  # plain `insert into`, which goes before any `as last`
        self._gives_names = False

    def extend(self, other: PendingUpdates) -> None:
        self._primitives += other._primitives
        self._loose += other._loose
        self._gives_names |= other._gives_names

    def insert(self, source: list[Any], position: str, target: list[Any]) -> None:
        attributes, children = self._content(source, "XUTY0004")
        owner: XNode | None
        if position in ("before", "after"):
            node = _target(target, f"insert {position}", _CHILD_KINDS, "XUTY0006")
            if (owner := node.parent()) is None:
                raise QueryError("XUDY0029", f"nothing can go {position} {describe(node)}: it has no parent")
            code = "XUDY0030"
        else:
            owner = node = _target(target, "insert into", (ELEMENT, DOCUMENT), "XUTY0005")
            code = "XUTY0022"
        if attributes:
            if owner.kind != ELEMENT:
                raise QueryError(code, "a document node cannot be given attributes")
            self._primitives.append((_INSERTING, Op.INSERT_ATTRIBUTES, owner, self._added(owner, attributes)))
        if children:
            (self._loose if position == "into" else self._primitives).append(
                (_INSERTING, _POSITIONS[position], node, children)
            )

    def delete(self, target: list[Any]) -> None:
        for node in target:
            if not isinstance(node, XNode):
                raise QueryError("XUTY0007", f"only nodes can be deleted, not {describe(node)}")
            self._primitives.append((_DELETING, Op.DELETE, node, None))

    def replace(self, target: list[Any], replacement: list[Any]) -> None:
        node = _target(target, "replace", _REPLACEABLE_KINDS, "XUTY0008")
        if (owner := node.parent()) is None:
            raise QueryError("XUDY0009", f"{describe(node)} cannot be replaced: it has no parent")
        code = "XUTY0011" if node.kind == ATTRIBUTE else "XUTY0010"
        attributes, children = self._content(replacement, code)
        if node.kind == ATTRIBUTE and children:
            raise QueryError(
                code,
                f"{describe(node)} can be replaced only by attributes",
                hint="to change its value, write: replace value of node ... with ...",
            )
        if node.kind != ATTRIBUTE and attributes:
            raise QueryError(code, f"{describe(node)} cannot be replaced by an attribute")
        self._primitives.append((_REPLACING, Op.REPLACE, node, children or self._added(owner, attributes)))

    def replace_value(self, target: list[Any], value: list[Any]) -> None:
        node = _target(target, "replace value", _REPLACEABLE_KINDS, "XUTY0008")
        if (kind := node.kind) == COMMENT:
            text = construct.comment(value).value
        elif kind == PI:
            text = construct.processing_instruction([node.name.local], value).value
        else:
            text = construct.joined(value)
        self._primitives.append((_EMPTYING if kind == ELEMENT else _IN_PLACE, Op.SET_VALUE, node, text))

    def rename(self, target: list[Any], name: list[Any], namespaces: Mapping[str, str]) -> None:
        node = _target(target, "rename", (ELEMENT, ATTRIBUTE, PI), "XUTY0012")
        if node.kind == PI:
            new = naming.pi_target(name)
        else:
            new = (naming.element_name if node.kind == ELEMENT else naming.attribute_name)(name, namespaces)
            if (element := _element_of(node)) is not None:
                _check_binding(element, new, node.kind)
        self._gives_names = True
        self._primitives.append((_IN_PLACE, Op.RENAME, node, new))

    def _content(self, items: list[Any], misplaced: str) -> tuple[list[XNode], list[Piece]]:
        copies = construct.copies(construct.with_cdata(items), self._mode)
        attributes, children, _ = construct.gather([copies], misplaced)
        for node in attributes:
            if node.kind != ATTRIBUTE:
                raise QueryError(misplaced, "a namespace node cannot be inserted")
        return attributes, merged(children)

    def _added(self, element: XNode, attributes: list[XNode]) -> list[Piece]:
        """Copies of attributes that the element is to get."""
        for attribute in attributes:
            _check_binding(element, attribute.name, ATTRIBUTE)
            self._gives_names = True
        return list(map(piece_of, attributes))

    def finish(self) -> list[Edit]:
        """End a statement: check the list, change constructed nodes, and give the edits of stored ones."""
        constructed: Changes = {}
        edits = []
        for _, op, node, argument in self._checked():
            is_content = type(argument) is list
            if isinstance(node, MemoryNode):
                constructed.setdefault(op, {})[node] = list(map(thaw, argument)) if is_content else argument
            elif is_content:
                rows: Fragment = []
                for piece in argument:
                    rows += rows_of(piece)
                edits.append(Edit(op, node, rows))
            else:
                edits.append(Edit(op, node, argument))
        if constructed:
            mutate({op: constructed.get(op, {}) for op in Op}, self._mode.inherit)
        return edits

    def finish_transform(self, copies: Sequence[XNode]) -> None:
        """End a `modify` clause, which may change only these results of `copy_for_transform`."""
        for _, _, node, _ in self._loose + self._primitives:
            if not isinstance(node, MemoryNode) or node.root() not in copies:
                raise QueryError(
                    "XUDY0014",
                    f"modify changes {describe(node)}, which its copy clause did not make",
                    hint="start the target's path at the variable of the copy clause",
                )
        self.finish()

    def _checked(self) -> list[_Primitive]:
        """The primitives in the order of application, at most one of a kind for each node."""
        merged: dict[tuple[Op, XNode], _Primitive] = {}
        for primitive in self._loose + self._primitives:
            phase, op, node, argument = primitive
            if phase == _DELETING and node.parent() is None:
                continue
            if (first := merged.setdefault((op, node), primitive)) is primitive:
                continue
            if op in _REPEATED:
                code, verb = _REPEATED[op]
                raise QueryError(code, f"the statement {verb} {describe(node)} more than once")
            if phase == _INSERTING:
                first[3].extend(argument)
        if self._gives_names:
            _check_names(merged)
        return sorted(merged.values(), key=_pass_of)


def copy_for_transform(value: list[Any], mode: CopyMode) -> MemoryNode:
    if len(value) != 1 or not isinstance(value[0], XNode):
        raise QueryError("XUTY0013", "the source of a copy clause must be exactly one node")
    copy = thaw(piece_of(construct.copies(value, mode._replace(inherit=True))[0]))
    if copy.kind == DOCUMENT:
        copy.value = value[0].id_types()
    return copy


def _target(items: list[Any], verb: str, kinds: tuple[int, ...], code: str) -> XNode:
    if not items:
        raise QueryError(
            "XUDY0027",
            f"the target of {verb} is empty",
            hint="check the path; to do nothing when it finds nothing, write: for $t in ... return ...",
        )
    if len(items) > 1:
        raise QueryError(
            code,
            f"the target of {verb} must be one node, but there are {len(items)} items",
            hint="to change each of them, write: for $t in ... return ...",
        )
    node = items[0]
    if not isinstance(node, XNode):
        raise QueryError(code, f"the target of {verb} must be a node, not {describe(node)}")
    if node.kind not in kinds:
        raise QueryError(code, f"{describe(node)} cannot be the target of {verb}")
    return node


def _element_of(node: XNode) -> XNode | None:
    """The element whose namespaces the node's name needs."""
    return node.parent() if node.kind == ATTRIBUTE else node


def _check_binding(element: XNode, name: Name, kind: int) -> None:
    if kind == ATTRIBUTE and not name.uri:
        return
    if (bound := element.namespaces().get(name.prefix, name.uri)) != name.uri:
        what = f"the prefix {name.prefix!r}" if name.prefix else "the default namespace"
        raise QueryError(
            "XUDY0023",
            f"the name {name} needs {what} to be {name.uri!r}, but at {describe(element)} it is {bound!r}",
            hint=f'to stay in that namespace, write QName("{bound}", "{name}")',
        )


def _new_names(merged: _Merged) -> Iterator[tuple[XNode, int, Name, bool]]:
    """Each new name of an element or its attribute: the element, the kind, the name, and whether it lasts.

    An attribute that is renamed and also removed still binds its new prefix.
    """
    for _, op, node, argument in merged.values():
        renames = op == Op.RENAME and node.kind != PI
        adds = op == Op.INSERT_ATTRIBUTES or (op == Op.REPLACE and node.kind == ATTRIBUTE)
        if not (renames or adds) or (element := _element_of(node)) is None:
            continue
        if adds:
            yield from ((element, ATTRIBUTE, name, True) for ((_, _, name, _),) in argument)
        else:
            yield element, node.kind, argument, _stays(node, merged)


def _stays(node: XNode, merged: _Merged) -> bool:
    return (Op.DELETE, node) not in merged and (Op.REPLACE, node) not in merged


def _check_names(merged: _Merged) -> None:
    """No element may end with two meanings for a prefix, or two attributes of one name."""
    bindings: dict[tuple[XNode, str], str] = {}
    attributes: set[tuple[XNode, str, str]] = set()
    for element, kind, name, lasts in _new_names(merged):
        if (name.uri or kind == ELEMENT) and bindings.setdefault(
            (element, name.prefix), name.uri
        ) != name.uri:
            raise QueryError(
                "XUDY0024", f"the statement binds {name.prefix!r} to two namespaces at {describe(element)}"
            )
        if kind == ATTRIBUTE and lasts:
            # Asking for the one name keeps the other attributes out of the transaction's read set.
            old = element.first(pattern(Step("attribute", NodeTest(_ATTRIBUTE_KINDS, name.uri, name.local))))
            kept = old is not None and _stays(old, merged) and (Op.RENAME, old) not in merged
            if kept or (element, name.uri, name.local) in attributes:
                raise QueryError(
                    "XUDY0021",
                    f"{describe(element)} would have two attributes named {name}",
                    hint="to change an attribute, write: replace value of node ... with ...",
                )
            attributes.add((element, name.uri, name.local))
