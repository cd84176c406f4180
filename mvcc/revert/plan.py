"""What undoing a commit's edits changes in today's document, and whether later work depends on them.

the commit                  undoing it              depends on it, if its effect is still there
inserted a node or text     removes it              a change in or below it
deleted a node or text      brings it back          deleting its parent, or setting the parent's value
renamed a node              resets the name         renaming or deleting it
set a value                 resets the value        setting that value, or deleting the node
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

from ...storage import labels
from ...storage.labels import END
from ...storage.model import Name
from ..read.tree import NodeRow, Tree
from .siblings import Piece, Point, Splice, splice
from .states import States
from .timeline import Region, RegionStep, content_of
from .weave import Makeup, Strand, Weave, strands


class Reset(NamedTuple):
    """A node whose name or value goes back. None leaves either as it is."""

    label: bytes
    name: Name | None
    value: str | None


class Plan(NamedTuple):
    resets: list[Reset]
    splices: list[Splice]


def plan(states: States) -> Plan:
    """Work out the changes without making any, or raise Dependency."""
    timeline, undone = states.timeline, states.timeline.undone
    was, became = (
        {(timeline.final(row[0], undone.is_text(row)), undone.is_text(row)): row[:3] for row in sorted(rows)}
        for rows in undone.rows()
    )
    resets: list[Reset] = []
    regions: defaultdict[Region, list[NodeRow]] = defaultdict(list)  # with the old texts that changed
    for rows, others in (was, became), (became, was):
        for (label, is_text), row in rows.items():
            other, parent = others.get((label, is_text)), (labels.parent(label), False)
            if other and not is_text:
                resets += _reset(states, label, row, other) if rows is was else ()
            elif (not other or other[2] != row[2]) and (parent in others or parent not in rows):
                regions[Region.of(label)] += [row] if is_text and rows is was else []
    steps = timeline.steps(regions)
    return Plan(resets, [_undo_children(states, each, steps[each], texts) for each, texts in regions.items()])


def _reset(states: States, label: bytes, was: NodeRow, became: NodeRow) -> Iterator[Reset]:
    kind, old_name, old_value = content_of(states.before.summary, was)
    _, name, value = content_of(states.after.summary, became)
    renames, sets = old_name != name, old_value != value
    if renames or sets:
        row = states.current(label, kind)
        if not row or (renames and states.now.summary.names[row[1]] != name) or (sets and row[2] != value):
            raise states.dependency(label)
        yield Reset(label, old_name if renames else None, old_value if sets else None)


def _undo_children(
    states: States, region: Region, steps: list[RegionStep], old_texts: list[NodeRow]
) -> Splice:
    """Undo what the commit did in one region."""
    before, after, now, timeline = states
    _require_parent(states, region)
    weave, commit = Weave(states, region, steps), timeline.undone.delta.commit
    step = next(step for step in steps if step.entry is timeline.undone)
    olds = _pieces(before, step.ended, weave.ended[commit])
    news = _pieces(after, step.written, weave.written[commit])
    lost = {strand: piece for strand, piece in olds.items() if strand not in news}
    added = {strand: piece for strand, piece in news.items() if strand not in olds}
    changed = [*lost.values(), *added.values()]
    texts = [piece.text for piece in changed if piece.is_text]
    is_layout = len(texts) < len(changed) and all(map(str.isspace, texts))  # which stands in no way
    emptier = None if region.prefix else timeline.emptied.get(region.parent)
    if emptier and all(is_layout and piece.is_text for piece in added.values()):
        raise states.dependency(region.parent, emptier)
    places = {
        strand: (region.parent + component, offset)
        for component, makeup in weave.living.items()
        for offset, strand in strands(makeup)
    }
    cuts: defaultdict[bytes, list[tuple[int, int]]] = defaultdict(list)
    for strand, piece in added.items():
        label = timeline.final(piece.row[0], piece.is_text)
        if not piece.is_text:
            _require_unchanged(states, piece.row)
            cuts[label].append((0, 1))
        elif strand in places:
            label, offset = places[strand]
            cuts[label].append((offset, offset + strand.size))
        elif not is_layout:
            raise states.dependency(region.parent if emptier else label, strand.ended_by)
    returning: defaultdict[Point, list[Piece]] = defaultdict(list)
    point: Point = (next(now.children(region.low, region.high), (b"",))[0], 0)
    for strand in weave:
        if strand in places:
            point = places[strand][0], places[strand][1] + strand.size
            if strand in lost and not is_layout:
                raise states.dependency(point[0])
        elif strand in lost:
            returning[point].append(lost[strand])
    return splice(states, region, returning, cuts, old_texts)


def _pieces(tree: Tree, rows: list[NodeRow], makeups: dict[bytes, Makeup]) -> dict[Strand, Piece]:
    return {
        strand: Piece(tree, row, offset, offset + strand.size)
        for row in sorted(rows)
        for offset, strand in strands(makeups[row[0]])
    }


def _require_parent(states: States, region: Region) -> None:
    row = states.after.row(states.timeline.original(region.parent))
    assert row is not None
    if not states.current(region.parent, states.after.summary.kinds[row[0]]):
        raise states.dependency(region.parent)


def _require_unchanged(states: States, root: NodeRow) -> None:
    """Raise unless an inserted subtree is as the commit left it."""
    _, after, now, timeline = states
    label = timeline.final(root[0])
    then, today = after.nodes.rows(root[0], root[0] + END), now.nodes.rows(label, label + END)
    for was, row in zip_longest(then, today):
        if was is None or row is None:
            raise states.dependency(row[0] if row else timeline.final(was[0]))
        if (
            content_of(after.summary, was) != content_of(now.summary, row)
            or after.summary.depths[was[1]] != now.summary.depths[row[1]]
        ):
            raise states.dependency(min(timeline.final(was[0]), row[0]))
