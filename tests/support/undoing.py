"""A model of a document's history that shares nothing with snaxdb: nodes and characters, none ever removed.

A deleted item stays in its list, marked dead, so undoing a commit only flips marks and resets fields.
"""

from itertools import combinations
from typing import NamedTuple

from lxml import etree


class Item:
    def __init__(self, kind, value, parent=None):
        self.kind, self.value, self.parent = kind, value, parent  # an element's value is its name
        self.children, self.attributes, self.is_alive = [], {}, True

    def living(self):
        return [child for child in self.children if child.is_alive]

    def is_attached(self):
        return self.is_alive and (self.parent is None or self.parent.is_attached())

    def elements(self):
        yield self
        for child in self.living():
            if child.kind == "element":
                yield from child.elements()

    def nodes(self):
        """The children as XML has them, each a list of items."""
        found = []
        for child in self.living():
            if found and child.kind == found[-1][-1].kind == "char":
                found[-1].append(child)
            else:
                found.append([child])
        return found

    def path(self):
        if self.parent is None:
            return "/*"
        return f"{self.parent.path()}/node()[{self.parent.nodes().index([self]) + 1}]"

    def xml(self):
        if self.kind == "char":
            return self.value
        tag = self.value + "".join(f' {name}="{value}"' for name, value in self.attributes.items())
        content = "".join(child.xml() for child in self.living())
        return f"<{tag}>{content}</{self.value}>" if content else f"<{tag}/>"


class Effect(NamedTuple):
    added: dict  # each item, with its XML afterwards
    removed: list
    fields: list  # an element, an attribute's name or None for its own, and the old and the new value
    edit: int  # counts the edits, and is negative for the opposite of one
    emptied: Item | None = None  # the element whose value the edit set


class Model:
    """Every character, name and value is used once, so that a result shows whose it is."""

    def __init__(self, random):
        self.random, self._serial = random, 0
        self._standing = {}  # by edit: its effect, or that of the latest revert in its chain
        self._edits_until = {}  # by edit: how many there had been at that time
        self._met = set()  # pairs of siblings, in the order in which they have stood
        self.root = Item("element", "r")
        self.root.children = [item for _ in range(4) for item in self._content(self.root, 2)]

    def _word(self):
        self._serial += 1
        return f"w{self._serial}"

    def _content(self, parent, depth):
        if self.random.random() < 0.45:
            self._serial += 2
            return [Item("char", chr(0x4E00 + self._serial - back), parent) for back in (0, 1)]
        element = Item("element", self._word(), parent)
        element.attributes["k"] = self._word()
        for _ in range(self.random.randrange(4) * bool(depth)):
            element.children += self._content(element, depth - 1)
        return [element]

    def edit(self):
        """Make a random edit, and return its statement and its effect."""
        self._note_order()
        element = self.random.choice(list(self.root.elements()))
        path, nodes = element.path(), element.nodes()
        action = self.random.choice(
            ["rename", "attribute", "first", "last", "content"][: 4 if element is self.root else 5]
            + ["before", "after", "delete", "delete", "delete", "replace"] * 2 * bool(nodes)
        )
        if action in ("rename", "attribute"):
            field, new = (None if action == "rename" else "k"), self._word()
            if field and field not in element.attributes:
                return self.edit()
            old = _swap(element, field, new)
            statement = (
                f"replace value of node {path}/@k with '{new}'" if field else f"rename node {path} as '{new}'"
            )
            return statement, self._made(
                Effect({}, [], [(element, field, old, new)], len(self._standing) + 1)
            )
        new, removed, children = self._content(element, 1), [], element.children
        while action == "content" and new[0].kind != "char":
            new = self._content(element, 1)
        written = "".join(item.xml() for item in new)
        written = f"'{written}'" if new[0].kind == "char" else written
        if action in ("first", "last"):
            statement, at = (
                f"insert node {written} as {action} into {path}",
                len(children) * (action == "last"),
            )
        elif action == "content":
            statement, at, removed = f"replace value of node {path} with {written}", 0, element.living()
        else:
            target = nodes[index := self.random.randrange(len(nodes))]
            path = f"{path}/node()[{index + 1}]"
            at = children.index(target[-1]) + 1 if action == "after" else children.index(target[0])
            if action == "delete":
                statement, new, removed = f"delete node {path}", [], target
            elif action == "replace":
                statement, removed = f"replace node {path} with {written}", target
            else:
                statement = f"insert node {written} {action} {path}"
        children[at:at] = new
        for item in removed:
            item.is_alive = False
        added, emptied = {item: item.xml() for item in new}, element if action == "content" else None
        return statement, self._made(Effect(added, removed, [], len(self._standing) + 1, emptied))

    def _made(self, effect):
        self._standing[abs(effect.edit)] = effect
        self._edits_until[abs(effect.edit)] = len(self._standing)
        return effect

    def is_blocked(self, effect):
        """Whether later work has changed what undoing would change.

        Two more cases are refused on purpose: an effect that has been undone already, and a deletion from an
        element whose value a later edit has set, since that value was meant to be all of its content.
        """
        later = list(self._standing.values())[self._edits_until[abs(effect.edit)] :]
        emptied = [other.emptied for other in later if other.edit > 0]
        return (
            self._standing[abs(effect.edit)].edit != effect.edit
            or (not effect.added and any(item.parent in emptied for item in effect.removed))
            or any(not item.is_attached() or item.xml() != xml for item, xml in effect.added.items())
            or any(item.is_alive or not item.parent.is_attached() for item in effect.removed)
            or any(
                not element.is_attached() or (element.attributes[field] if field else element.value) != new
                for element, field, _, new in effect.fields
            )
        )

    def accepts(self, xml):
        """Whether a result of undoing is the model's, in any order of siblings that never stood side by side.

        Nothing says which of those comes first, so the model takes the result's order.
        """
        pending = [(self.root, etree.fromstring(xml))]
        for element, found in pending:
            order = [*(found.text or "")]
            for child in found:
                order += [child.tag, *(child.tail or "")]
            living = {item.value: item for item in element.living()}
            if sorted(order) != sorted(living):
                return False
            pending += [(living[child.tag], child) for child in found]
            ordered = [living[value] for value in order]
            if any((b, a) in self._met for a, b in combinations(ordered, 2)):
                return False
            places = iter(ordered)
            element.children = [next(places) if item.is_alive else item for item in element.children]
        return self.root.xml() == xml

    def _note_order(self):
        for element in self.root.elements():
            self._met.update(combinations(element.living(), 2))

    def undo(self, effect):
        self._note_order()
        for item in effect.added:
            item.is_alive = False
        for item in effect.removed:
            item.is_alive = True
        for element, field, old, _ in effect.fields:
            _swap(element, field, old)
        fields = [(element, field, new, old) for element, field, old, new in effect.fields]
        added = {item: item.xml() for item in effect.removed}
        return self._made(Effect(added, list(effect.added), fields, -effect.edit, effect.emptied))


def _swap(element, field, new):
    if field:
        old, element.attributes[field] = element.attributes[field], new
    else:
        old, element.value = element.value, new
    return old
