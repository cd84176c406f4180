"""Random edits to prose, as splices of its source. Making two authors' splices at once models a merge."""

import re
from dataclasses import dataclass, field
from itertools import combinations, count
from typing import NamedTuple

ORDINARY = ("word", "word", "sentence", "mark", "note", "tag", "add", "remove")
RECUTS = ("split", "join")

_MARKUP = re.compile(r"<(/?)([^\s/>]+)[^>]*?(/?)>")
_COMMON = ("the", "of", "a", "and", "in", "is")


class Splice(NamedTuple):
    start: int
    stop: int
    text: str
    action: str = ""

    def overlaps(self, other):
        return self.start < other.stop and other.start < self.stop

    def touches(self, other):
        return self.start <= other.stop and other.start <= self.stop


@dataclass(eq=False)
class Element:
    """Where an element and its content start and stop, and the spans of its own text."""

    name: str
    parent: "Element | None"
    start: int
    inside: int
    end_tag: int = 0
    stop: int = 0
    children: list = field(default_factory=list)
    texts: list = field(default_factory=list)

    @property
    def is_block(self):
        return self.parent is not None and not self.parent.texts


def elements_of(source):
    """Return the elements of a source that has only tags and text."""
    found, current, at = [], None, 0
    for tag in _MARKUP.finditer(source):
        if source[at : tag.start()].strip():
            current.texts.append((at, tag.start()))
        if not tag[1]:
            found.append(current := Element(tag[2], current, tag.start(), tag.end()))
        if tag[1] or tag[3]:
            current.end_tag, current.stop = tag.start() if tag[1] else tag.end(), tag.end()
            if current.parent:
                current.parent.children.append(current)
            current = current.parent
        at = tag.end()
    return found


class Author:
    """Writes sentences in which common words recur, and edits sources."""

    def __init__(self, random):
        self.random, self._numbers = random, count()

    def word(self):
        return f"w{next(self._numbers)}"

    def sentence(self):
        common = self.random.sample(_COMMON, self.random.randint(0, 2))
        return " ".join([self.word(), *common, self.word()]) + "."

    def paragraph(self):
        forms = ["{}", "{}", "{}", "<hi>{}</hi>", "<name>Ann</name> {}", "{}<lb/>"]
        parts = [self.random.choice(forms).format(self.sentence()) for _ in range(self.random.randint(1, 3))]
        return f"<p>{self.word()} {' '.join(parts)}</p>"

    def book(self):
        sections = [[self.paragraph() for _ in range(self.random.randint(2, 3))] for _ in range(2)]
        lines = [line for section in sections for line in (" <div>", *(f"  {p}" for p in section), " </div>")]
        return "\n".join(["<body>", *lines, "</body>"])

    def edits(self, source, elements, actions):
        """Return a splice for each action that finds a place of its own."""
        made = []
        if "add" in actions:  # to remove a node and add one in its place is to rewrite it
            actions = [action for action in actions if action != "remove"]
        for action in actions:
            for _ in range(20):
                splice = getattr(self, f"_{action}")(source, self.random.choice(elements))
                if splice and not any(map(splice.touches, made)):
                    made.append(splice._replace(action=action))
                    break
        return made

    def _find(self, pattern, source, element):
        found = [each for span in element.texts for each in re.compile(pattern).finditer(source, *span)]
        return self.random.choice(found) if found else None

    def _word(self, source, element):
        found = self._find(r"(?<![&#\w])\w+", source, element)
        return found and Splice(*found.span(), self.word())

    def _mark(self, source, element):
        found = self._find(r"(?<![&#\w])\w+", source, element)
        return found and Splice(*found.span(), f"<term>{found[0]}</term>")

    def _at_an_end(self, element, text, space):
        ends = [(element.inside, text + space), (element.end_tag, space + text)]
        at, text = self.random.choice(ends)
        return element.texts and Splice(at, at, text)

    def _sentence(self, source, element):
        return self._at_an_end(element, self.sentence(), " ")

    def _note(self, source, element):
        return self._at_an_end(element, f"<note>{self.word()}</note>", "")

    def _tag(self, source, element):
        at = element.inside - 1 - (element.inside == element.stop)
        return Splice(at, at, f' {self.word()}="1"')

    def _add(self, source, element):
        new, indent = f"<{element.name}>{self.sentence()}</{element.name}>", _indent(source, element)
        at, text = self.random.choice(
            [(element.start - len(indent), indent + new), (element.stop, indent + new)]
        )
        return element.is_block and Splice(at, at, text)

    def _remove(self, source, element):
        return element.is_block and Splice(element.start - len(_indent(source, element)), element.stop, "")

    def _split(self, source, element):
        """Split a paragraph at a space, or a section between its children, and perhaps the parent too."""
        if found := self._find(r"(?<=[^\s>])\s+(?=[^\s<])", source, element):
            span, cut = found.span(), [element]
        elif element.is_block and element is not element.parent.children[0]:
            span, cut = (element.start - len(_indent(source, element)),) * 2, [element.parent]
        else:
            return None
        while cut[-1].parent and (not cut[-1].is_block or self.random.random() < 0.15):
            cut.append(cut[-1].parent)
        ends, starts = (f"</{each.name}>" for each in cut), (f"<{each.name}>" for each in reversed(cut))
        return cut[-1].parent and Splice(*span, "".join([*ends, _indent(source, cut[-1]), *starts]))

    def _join(self, source, element):
        siblings = element.parent.children if element.is_block else [element]
        before = siblings[at - 1] if (at := siblings.index(element)) else None
        if before and before.name == element.name and all(e.inside < e.end_tag for e in (before, element)):
            return Splice(before.end_tag, element.inside, " " if element.texts else "")
        return None


def _indent(source, element):
    before = source[: element.start]
    return before[len(before.rstrip()) :]


def spliced(source, splices):
    for start, stop, text, _ in sorted(splices, key=lambda splice: splice[:2])[::-1]:
        source = source[:start] + text + source[stop:]
    return source


def merges(source, one, other):
    """Return the right merges, without their layout. Where both add at one place, either may be first."""
    if any(a.overlaps(b) for a, b in combinations({*one, *other}, 2)):
        return []
    orders = [*one, *other], [*other, *one]
    return [without_layout(spliced(source, dict.fromkeys(order))) for order in orders]


def without_layout(source):
    """Return the tags and words of a source. A tag's attributes are sorted."""
    source = re.sub(r"<([^\s/>]+)([^>]*)/>", r"<\1\2></\1>", source)
    return [
        sorted(part[1:-1].split()) if part[0] == "<" else part
        for part in re.findall(r"<[^>]*>|[^\s<]+", source)
    ]
