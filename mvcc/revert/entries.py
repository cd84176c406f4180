"""One commit's delta, read for where it left the characters of the texts that it ended.

A text node has no lasting identity, since edits merge it with its neighbours, but its characters do until
their value is set. A revert records where each went. For other commits it follows from the write set.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from ...storage import keys, labels
from ...storage.model import TEXT
from ...storage.spelling.notes import common_length
from ...storage.summary import Summary
from ..diff.labelled import follow_moves
from ..log.delta import Delta
from ..read.tree import NodeRow
from ..versions import moves_of
from ..write.edits import Op


class TextSpan(NamedTuple):
    """Some characters of an earlier text with that `label`, which are at an `offset` of a later one."""

    start: int
    stop: int
    label: bytes
    offset: int


class Entry:
    def __init__(self, delta: Delta, summary: Summary) -> None:
        self.delta = delta
        self.summary = summary

    def rows(self) -> Any:
        """Return the ended and the written rows of the nodes table."""
        return self.delta.tables().get(keys.NODES, ((), ()))

    def is_text(self, row: NodeRow) -> bool:
        return self.summary.kinds[row[1]] == TEXT

    def size_of(self, row: NodeRow) -> int:
        return len(row[2]) if self.is_text(row) else 1

    @cached_property
    def revived(self) -> dict[bytes, list[TextSpan]]:
        """For each text that a revert wrote, the spans of texts that the undone commit had ended."""
        return _by_host(self.delta.write_set.revived)

    @cached_property
    def carried(self) -> dict[bytes, list[TextSpan]]:
        """For each text that the commit wrote, the spans of texts that it ended."""
        write_set = self.delta.write_set
        ended, written = ({row[0]: row[2] for row in rows if self.is_text(row)} for rows in self.rows())
        carried = _by_host(write_set.spliced)
        if write_set.undoes:  # what it does not list, it rewrote as it was
            listed = {span.label for spans in carried.values() for span in spans}
            for label in ended.keys() - listed - carried.keys() - self.revived.keys():
                if written.get(label) == ended[label]:
                    carried[label].append(TextSpan(0, len(ended[label]), label, 0))
            return carried
        moves = moves_of([self.delta])
        former = {new: old for old, new in moves.items()}
        writes = {(op, label) for op, label in write_set.writes}
        overwritten = {label for op, label in writes if op in (Op.DELETE, Op.REPLACE, Op.SET_VALUE)}
        merged = set(write_set.merged) - overwritten
        hosts: defaultdict[bytes, list[tuple[bytes, bytes]]] = defaultdict(list)
        for before, label in sorted((follow_moves(label, former), label) for label in written):
            hosts[labels.parent(label)].append((before, label))
        pieces: defaultdict[bytes, list[bytes]] = defaultdict(list)
        for label, text in sorted(ended.items()):
            own = follow_moves(label, moves)
            if written.get(own) == text:
                carried[own].append(TextSpan(0, len(text), label, 0))
            elif labels.parent(label) in overwritten:
                continue
            elif label in merged:
                # Text merges into the first of its run. If that was new and renumbered, any label may be it.
                near = hosts[labels.parent(own)]
                first = bisect_right(near, (label, labels.END)) - 1
                tried = (near[first - back][1] for back in range(len(near)))
                if host := next((host for host in tried if text in written[host]), None):
                    pieces[host].append(label)
            elif text.isspace() and written.get(own, "").isspace():
                carried[own] += _common_ends(text, label, written[own])
        for host, joined in pieces.items():
            if host in carried:
                continue
            value, offset = written[host], int(follow_moves(joined[0], moves) != host)
            for label in joined:
                text, parent = ended[label], labels.parent(label)
                is_last = label == joined[-1] and writes.isdisjoint(
                    [(Op.INSERT_AFTER, label), (Op.INSERT_LAST, parent)]
                )
                if offset and is_last and value.endswith(text, offset):
                    offset = len(value) - len(text)
                if (found := value.find(text, offset)) >= 0:
                    carried[host].append(TextSpan(0, len(text), label, found))
                    offset = found + len(text)
        return carried


def _by_host(records: Iterable[Sequence[Any]]) -> defaultdict[bytes, list[TextSpan]]:
    spans: defaultdict[bytes, list[TextSpan]] = defaultdict(list)
    for old, start, stop, new, offset in records:
        spans[new].append(TextSpan(start, stop, old, offset))
    return spans


def _common_ends(old: str, label: bytes, new: str) -> list[TextSpan]:
    """Match what two texts start and end with. Indentation that was set anew has mostly stayed."""
    head = common_length(old, new)
    tail = common_length(old[head:][::-1], new[head:][::-1])
    spans = TextSpan(0, head, label, 0), TextSpan(len(old) - tail, len(old), label, len(new) - tail)
    return [span for span in spans if span.start < span.stop]
