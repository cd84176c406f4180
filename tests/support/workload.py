"""Random documents and actions. Names and values are few, so that transactions keep meeting."""

from .actions import METHODS, PROPERTIES, QUERIES, STEPS, From, words
from .tree import NAMESPACES, Name, escape, select
from .updates import BESIDE, INSIDE, OPS, TARGETS

_SHORT = ("1", "2", "12", "21")
# Whitespace, markup, and lengths on both sides of where the indexes hash a value or leave it out.
_ODD = ("", "", " ", "\n  ", "a<&\"'", "é𝄞", "v" * 24, "v" * 25, "w" * 64, "w" * 65, "long " * 1000)
_PREFIXES = {uri: prefix for prefix, uri in NAMESPACES.items()}


class Workload:
    """Each seed leans its own way, which reaches rare combinations sooner than one even mix would."""

    def __init__(self, random):
        self.random = random
        self.favourite = "d"  # the document that most actions go to
        self.namespaced = random.choice((0, 0, 0.15, 0.5))
        self.odd = random.choice((0, 0.1, 0.4))
        self.textual = random.choice((0.1, 0.4, 0.7))
        self.catalog = random.choice((0, 0, 0.03, 0.3))
        self.navigating = random.choice((0, 0.3, 0.8))
        self.vague = random.choice((0.1, 0.5, 0.9))  # how often a step names no element
        self.ops = random.choice((OPS, random.choices(OPS, k=3), ("rename", *random.choices(OPS, k=2))))

    def chance(self, probability):
        return self.random.random() < probability

    def op(self):
        """Now and then any kind, since the document may have no node left for the favoured ones."""
        return self.random.choice(self.ops if self.chance(0.95) else OPS)

    def value(self):
        return self.random.choice(_ODD if self.chance(self.odd) else _SHORT)

    def name(self, kind):
        local = self.random.choice({"element": "abc", "attribute": "kj"}.get(kind, "st"))
        if kind == "processing-instruction" or not self.chance(self.namespaced):
            return Name(local)
        prefix = self.random.choice(("p", "q", "") if kind == "element" else "pq")
        return Name(local, self.random.choice(("urn:1", "urn:2")), prefix)

    def document(self):
        around = self.random.choice(("", "", "<!--top-->", "<?s top?>"))
        more = self.content(2, 3) + self.element(1) if self.chance(0.5) else self.child(0)
        return f"{around}<r>{self.element(2)}{more}</r>{around}"

    def element(self, depth):
        name = self.name("element")
        attributes = {new.local: new for new in map(self.name, ["attribute"] * self.random.randrange(3))}
        bound = {new.prefix: new.uri for new in attributes.values() if new.prefix}
        if name.uri or self.chance(self.namespaced):
            bound[name.prefix] = name.uri
        if len({new.prefix for new in attributes.values()} & {"p", "q"}) == 0 and self.chance(
            self.namespaced / 3
        ):
            bound.setdefault("q", "urn:2")  # a declaration that nothing uses
        tag = [str(name), *(f'xmlns{":" * bool(prefix)}{prefix}="{uri}"' for prefix, uri in bound.items())]
        tag += [f'{new}="{escape(self.value())}"' for new in attributes.values()]
        inside = self.content(depth - 1, 3) if depth and self.chance(0.7) else escape(self.value())
        return f"<{' '.join(tag)}>{inside}</{name}>"

    def content(self, depth, most):
        return "".join(self.child(depth) for _ in range(self.random.randint(1, most)))

    def child(self, depth):
        if self.chance(self.textual):
            return f"<![CDATA[{self.value()}]]>" if self.chance(self.odd / 2) else escape(self.value())
        if self.chance(0.15):
            return self.random.choice(("<!--{}-->", "<?s {}?>")).format(self.random.choice(_SHORT))
        return self.element(depth)

    def test(self, kind, name):
        if kind not in ("element", "attribute"):
            return f"{kind}()"
        written = f"{_PREFIXES[name.uri]}:{name.local}" if name.uri else name.local
        return "@" * (kind == "attribute") + written

    def predicate(self, node, stray):
        """Mostly true of the node, unless it is `stray`."""
        near = self.random.choice([node, *node.attributes, *node.children])
        value = near.string()
        if stray or len(value) > 100 or not set(value).isdisjoint('<&"\n'):
            value = self.random.choice(_SHORT)
        operand = "." if near is node else self.test(near.kind, self.name(near.kind) if stray else near.name)
        forms = ('{} = "{}"',) * 6 + ('{} = "{}" or {} = "1"', '{} != "{}"', "{}", "not({})", "count({}) = 1")
        return f"[{self.random.choice(forms).format(operand, value, operand)}]"

    def path(self, node, *, stray=0.0):
        """A path that tends to find the node. With `stray`, it may look for what is not there yet."""
        path, gap = "", "/"
        for step in reversed(node.lineage()[:-1]):
            if step is not node and self.chance(0.15):
                gap = "//"
                continue
            named = step.kind in ("element", "attribute")
            if self.chance(self.vague):
                wide = step.kind != "attribute" and (not named or self.chance(0.2))
                test = "node()" if wide else "@*" if step.kind == "attribute" else "*"
                alike = [n for n in step.siblings() if wide or n.kind == step.kind]
            else:
                test = self.test(step.kind, self.name(step.kind) if self.chance(stray) else step.name)
                alike = [
                    n
                    for n in step.siblings()
                    if n.kind == step.kind and (not named or n.name[:2] == step.name[:2])
                ]
            path += gap + test
            gap = "/"
            if step.parent.kind != "document" and self.chance(0.3):
                path += self.predicate(step, self.chance(stray))
            elif self.chance(0.4 if stray else 0.8):
                path += "[last()]" if step is alike[-1] and self.chance(0.3) else f"[{alike.index(step) + 1}]"
        return path

    def search(self, document, aims=()):
        node = self.random.choice(aims or list(document.walk())[1:])
        path = self.path(node, stray=0.2)
        if node.kind != "attribute" and self.chance(0.35):
            name = self.test("element", self.name("element"))
            test = self.random.choice((name, name, "*", "node()", "text()"))
            axis = self.random.choice(
                ("following-sibling", "preceding-sibling") * 2
                + ("child", "descendant") * 3
                + ("following", "preceding")
            )
            onward = (f"{axis}::{test}",) * 5 + ("parent::*", f"ancestor::{name}", f"self::{name}", "@k")
            if len(node.lineage()) > 2 or axis in ("child", "descendant"):
                path += "/" + self.random.choice(onward)
                path += self.random.choice(("", "", "[1]", "[2]", "[last()]", '[. = "1"]', '[@k = "2"]'))
        return path

    def argument(self, op, kind):
        if op == "delete":
            return None
        if op == "rename":
            return self.name(kind)
        if op == "value":
            return self.value()
        if op == "attributes" or kind == "attribute":
            return [(self.name("attribute"), self.value())]
        return self.content(1, 2)

    def update(self, document):
        """One update, or None if the path also finds nodes for which it makes no sense."""
        op = self.op()
        nodes = [node for node in document.walk() if _may_edit(op, node)]
        if not nodes:
            return None
        node = self.random.choice(nodes)
        path = self.path(node)
        found = select(document, path)
        if len(found) > 4 or not all(_may_edit(op, other) and other.kind == node.kind for other in found):
            return None
        argument = self.argument(op, node.kind)
        if isinstance(argument, str) and self.chance(0.15):
            source = self.path(self.random.choice([n for n in document.walk() if n.kind == "element"]))
            if all(len(other.markup()) < 300 for other in select(document, source)):
                argument = From(source)
        return op, path, argument

    def navigation(self, model, writes):
        kept = len(model.kept) - 1 if self.chance(0.7) else self.random.randrange(len(model.kept))
        node = model.kept[kept]
        if model.holder(node) is None and node.kind == "text":
            return None  # it may live on as the text that replaced it
        if not writes or node.kind == "document" or (len(node.lineage()) < 3 and self.chance(0.7)):
            if node.kind == "document" or self.chance(0.6):
                return "step", kept, self.random.choice(STEPS + STEPS[1:3] * 2)
            return "look", kept, self.random.choice(PROPERTIES)
        op = self.op()
        if (
            op not in (*METHODS, "attributes")
            or not _may_edit(op, node)
            or (op, node.kind) == ("replace", "attribute")
        ):
            return None
        argument = self.argument(op, node.kind)
        source = self.random.randrange(len(model.kept))
        copies = op in ("last", "replace", *BESIDE) and model.kept[source].kind == "element"
        if copies and self.chance(0.2) and len(model.kept[source].markup()) < 300:
            argument = source
        return "edit", kept, op, argument

    def catalog_action(self):
        name = self.random.choice("deeff")
        return self.random.choice(
            [
                ("documents",),
                ("available", name),
                ("drop", name),
                ("load", name, self.document(), self.chance(0.6)),
            ]
        )

    def wide_read(self, state, other):
        """A read that an index may serve, or that goes through the stored module.

        It looks for an element that only one of two states has, if there is any, as a stale index would err.
        """
        ours, theirs = _elements(state), _elements(other)
        differing = sorted(ours.keys() ^ theirs.keys(), key=lambda key: (len(key[1]), key))
        name, _ = key = self.random.choice(differing[:6] or list(ours))
        node = (ours | theirs)[key]
        step, form = self.test(node.kind, node.name), self.random.choice(("count", "strings", "names"))
        if self.chance(0.15):
            return "call", name, f"//{step}"
        if self.chance(0.5):
            return "collect", form, f"//{step}{self.predicate(node, self.chance(0.2))}"
        found = words(node) or _SHORT
        start = self.random.randrange(len(found))
        phrase = " ".join(found[start : start + self.random.choice((1, 1, 2))])
        path = self.random.choice((f"//{step}", "//*", "//text()", "/*/*"))
        return "search", self.random.choice((name, None)), form, path, phrase

    def action(self, model, writes):
        """Something to do next in a transaction, which tends to be a write if `writes`."""
        while True:
            state = model.state()
            if not state or self.chance(self.catalog):
                return self.catalog_action()
            is_favoured = self.favourite in state and self.chance(0.9)
            name = self.favourite if is_favoured else self.random.choice(sorted(state))
            document = state[name]
            if self.chance(self.navigating):
                if not model.kept or self.chance(0.1):
                    return ("open", name) if self.chance(0.6) else ("find", name, self.search(document))
                if action := self.navigation(model, writes):
                    return action
            elif not writes:
                return "query", name, self.random.choice(list(QUERIES)), self.search(document)
            elif updates := list(
                filter(None, map(self.update, [document] * self.random.choice((1, 1, 1, 2, 4))))
            ):
                return "update", name, updates


def _elements(state):
    return {
        (name, node.markup()): node for name in state for node in state[name].walk() if node.kind == "element"
    }


def _may_edit(op, node):
    """A document keeps its one root element, or lxml could not follow."""
    if node.kind not in TARGETS[op]:
        return False
    at_top = node.parent is not None and node.parent.kind == "document"
    return not at_top or op in (*INSIDE, "rename") or (node.kind != "element" and op in ("value", "delete"))
