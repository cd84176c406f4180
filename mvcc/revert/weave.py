"""One order for all the nodes and characters that a region of siblings has had, living or dead.

Labels cannot give that order: text merges and splits, and a new label knows nothing of deleted ones. So the
deltas are replayed into a *weave*, as in SCCS, from which nothing is ever removed. A deletion marks *strands*
as dead, and a revert revives them where they lie, so two that have stood side by side never change places.

    <r>1<a/>2</r>         1  a  2
    delete a              1 (a) 2
    delete the text      (1)(a)(2)
    insert n             (1)(a)(2) n       what is new goes behind the dead, unless it is the first child
    replace n with m     (1)(a)(2) m (n)   and a replacement goes just before what it replaces

The weave holds only the siblings that some delta has, and the untouched neighbours that lie between those.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator

from ...storage import labels
from ..read.tree import NodeRow
from .states import States, size_of
from .timeline import Region, RegionStep


class Strand:
    """A node, or some characters that have always stood together."""

    __slots__ = ("component", "ended_by", "next", "rest", "size")

    def __init__(self, size: int, component: bytes, previous: Strand | None) -> None:
        self.size = size
        self.component = component  # of the label under which it came
        self.ended_by = 0  # the commit, while it is dead
        self.rest: Strand | None = None  # the characters that were split off its end
        self.next: Strand | None = None
        if previous:
            self.next, previous.next = previous.next, self


Makeup = list[tuple[Strand, int]]  # a row's strands with their sizes, which still hold after any is split


def strands(makeup: Makeup) -> Iterator[tuple[int, Strand]]:
    """Yield a row's strands, each with its offset."""
    offset = 0
    for first, size in makeup:
        strand: Strand | None = first
        stop = offset + size
        while strand and offset < stop:
            yield offset, strand
            offset, strand = offset + strand.size, strand.rest


def _cut(makeup: Makeup, start: int, stop: int) -> Makeup:
    """Return a range of a text, splitting the strands at its ends."""
    found = []
    for offset, strand in strands(makeup):
        if offset >= stop:
            break
        if (size := (start if offset < start else stop) - offset) < strand.size:
            rest = Strand(strand.size - size, strand.component, strand)
            rest.ended_by, rest.rest, strand.rest, strand.size = strand.ended_by, strand.rest, rest, size
        if offset >= start:
            found.append((strand, strand.size))
    return found


class Weave:
    """A region's strands after its steps. `ended` and `written` have each commit's rows, by label."""

    def __init__(self, states: States, region: Region, steps: list[RegionStep]) -> None:
        self.ended: dict[int, dict[bytes, Makeup]] = {}
        self.written: dict[int, dict[bytes, Makeup]] = {}
        self.living: dict[bytes, Makeup] = {}  # by component, since the parent's label may change
        self._timeline = states.timeline
        self._head = last = Strand(0, b"", None)
        self._past: dict[bytes | tuple[bytes, str], Makeup] = {}  # see `_identity`
        sizes = _first_sizes(states, region, steps)
        self._order = sorted(sizes)  # the living components
        for component in self._order:
            last = Strand(sizes[component], component, last)
            self.living[component] = [(last, last.size)]
        for step in steps:
            self._replay(step)

    def __iter__(self) -> Iterator[Strand]:
        strand = self._head
        while strand.next:
            yield (strand := strand.next)

    def _identity(self, step: RegionStep, row: NodeRow) -> bytes | tuple[bytes, str]:
        """Return what makes a written row the same as an ended one. For a text that includes its value."""
        return (_component(row[0]), row[2]) if step.entry.is_text(row) else self._timeline.final(row[0])

    def _replay(self, step: RegionStep) -> None:
        commit = step.entry.delta.commit
        ended = self.ended[commit] = {}
        for row in step.ended:
            component = _component(row[0])
            ended[row[0]] = self._past[self._identity(step, row)] = self.living.pop(component)
            del self._order[bisect_left(self._order, component)]
        sources = self._sources(step, ended)
        wanted = {strand for parts in sources.values() for _, part in parts for _, strand in strands(part)}
        for makeup in ended.values():
            for _, strand in strands(makeup):
                strand.ended_by = 0 if strand in wanted else commit

        written = self.written[commit] = {}
        newest = None
        for row in sorted(step.written):
            component = _component(row[0])
            at = bisect_left(self._order, component)
            last = [*strands(self.living[self._order[at - 1]][-1:])][-1][1] if at else self._head
            makeup = written[row[0]] = self.living[component] = []
            self._order.insert(at, component)
            for known, size in _with_gaps(sources[row[0]], step.entry.size_of(row)):
                if known and _follows(last, known):
                    last, known.ended_by = known, 0
                else:
                    previous = last if last is newest else self._place(step, component, last, wanted)
                    last = newest = Strand(size, component, previous)
                makeup.append((last, size))

    def _sources(self, step: RegionStep, ended: dict[bytes, Makeup]) -> dict[bytes, list[tuple[int, Makeup]]]:
        """Return the parts of each written row that the weave has already, with their offsets."""
        entry = step.entry
        undone = self.ended.get(entry.delta.write_set.undoes, {})
        sources: defaultdict[bytes, list[tuple[int, Makeup]]] = defaultdict(list)
        for row in step.written:
            if entry.is_text(row):
                for rows, origins in (ended, entry.carried), (undone, entry.revived):
                    for start, stop, label, offset in origins.get(row[0], ()):
                        if label in rows:
                            sources[row[0]].append((offset, _cut(rows[label], start, stop)))
        taken = {strand for parts in sources.values() for _, part in parts for _, strand in strands(part)}
        for row in step.written:
            if not sources[row[0]] and (past := self._past.get(self._identity(step, row))):
                is_node = not entry.is_text(row)
                if is_node or all(strand.ended_by and strand not in taken for _, strand in strands(past)):
                    sources[row[0]].append((0, past))
        return sources

    def _place(self, step: RegionStep, component: bytes, left: Strand, wanted: set[Strand]) -> Strand:
        """Return the strand that a new one is to follow: its left neighbour, or a dead one behind that."""
        delta, last = step.entry.delta, left
        while (strand := last.next) and strand.ended_by:
            if strand.ended_by == delta.commit or strand in wanted:
                return last
            if delta.write_set.undoes and component < strand.component:
                return last  # it is back from before the kept history, and only its label tells its place
            last = strand
        return left if left is self._head and strand and not delta.write_set.undoes else last


def _component(label: bytes) -> bytes:
    return label[len(labels.parent(label)) :]


def _follows(left: Strand, strand: Strand) -> bool:
    """Say whether a strand lies behind another, with only dead ones between them."""
    following = left.next
    while following and following is not strand and following.ended_by:
        following = following.next
    return following is strand


def _with_gaps(parts: Iterable[tuple[int, Makeup]], size: int) -> Iterator[tuple[Strand | None, int]]:
    """Yield a row's strands and their sizes in order, with None for what lies between the known parts."""
    done = 0
    for offset, part in sorted(parts, key=lambda each: each[0]):
        if done < offset:
            yield None, offset - done
            done = offset
        for _, strand in strands(part):
            yield strand, strand.size
            done += strand.size
    if done < size:
        yield None, size - done


def _first_sizes(states: States, region: Region, steps: list[RegionStep]) -> dict[bytes, int]:
    """Return the size of each sibling that the weave starts with, by component."""
    now, sizes = states.now, {}
    touched: set[bytes] = set()
    for step in steps:
        for row in step.ended:
            if (component := _component(row[0])) not in touched:
                sizes[component] = step.entry.size_of(row)
        touched.update(_component(row[0]) for row in (*step.ended, *step.written))
    parent = region.parent
    rows = [next(now.children_backward(parent, region.low, parent + each), None) for each in sorted(touched)]
    rows.append(
        next(
            (row for row in now.children(region.low, region.high) if _component(row[0]) not in touched), None
        )
    )
    for row in filter(None, rows):
        if (component := _component(row[0])) not in touched:
            sizes[component] = size_of(now, row)
    return sizes
