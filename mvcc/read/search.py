"""Finding the nodes on a set of paths within a range of labels, by whichever table is cheapest.

    paths table   one range for each path: best for a few paths, however large the subtree
    children      a walk along one level of the nodes table that skips what is below
    nodes table   one range, filtered by path: best for many paths, or a subtree that is read anyway

In the results, a value is the node's string value where the table had it, and otherwise None.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from itertools import compress, groupby
from operator import itemgetter
from typing import Final

from ...storage import labels
from ...storage.accelerator import accelerated
from ...storage.indexes import DIGEST_CHARS, digest
from ...storage.labels import ATTRIBUTES, CONTENT, END, FIRST
from ...storage.model import ATTRIBUTE, ELEMENT, TEXT
from ...storage.summary import INDEXED, Match
from .tree import Tree

Found = tuple[bytes, int, str | None]  # label, path and value
Matches = tuple[list[bytes], list[int], list[str | None]]

_FEW_PATHS: Final = 2
_SOME_PATHS: Final = 16

label_of: Final = itemgetter(slice(3, None))
"""The label in a key of the paths table."""


def _prefers_index(tree: Tree, match: Match, low: bytes, high: bytes) -> bool:
    paths = len(match.paths)
    if paths <= _FEW_PATHS:
        return True
    if match.attributes_only or high <= tree.nodes.run(low).high:
        return False
    return paths <= _SOME_PATHS or (match.indexed and not match.children_only)


def select(tree: Tree, match: Match, parent: bytes) -> Matches:
    """Return all the matches at or below a node, in document order."""
    found: list[bytes] = []
    values: list[str | None] = []
    summary, high = tree.summary, parent + END
    if match.indexed and len(match.paths) == 1:
        (path,) = match.paths
        key = summary.keys[path]
        for run, start, stop in tree.paths.slices(key + parent, key + high):
            found += map(label_of, run.keys[start:stop])
            values += run.values[start:stop]
        return found, [path] * len(found), values
    paths: list[int] = []
    if (match.indexed or (match.text_only and not match.children_only)) and _prefers_index(
        tree, match, parent, high
    ):
        for path in match.paths:
            key = summary.keys[path if match.indexed else summary.parents[path]]
            for run, start, stop in tree.paths.slices(key + parent, key + high):
                if match.indexed:
                    found += map(label_of, run.keys[start:stop])
                    values += run.values[start:stop]
                else:
                    _add_texts(tree, run.keys[start:stop], run.values[start:stop], found, values)
            paths += [path] * (len(values) - len(paths))
        if len(match.paths) == 1 or len(found) < 2:
            return found, paths, values
        return in_label_order(found, paths, values)
    if match.children_only:
        for label, path, value in _walk(tree, match, parent, parent, high, False):
            found.append(label)
            paths.append(path)
            values.append(value)
        return found, paths, values
    if 0 in match.paths:
        found, paths, values = [b""], [0], [None]
    for run, start, stop in tree.nodes.slices(parent, high):
        tags = run.tags[start:stop]
        hits = list(map(match.paths.__contains__, tags))
        found += compress(run.keys[start:stop], hits)
        paths += compress(tags, hits)
        values += compress(run.values[start:stop], hits)
    if not match.text_only:
        values = [None if summary.kinds[path] <= ELEMENT else value for path, value in zip(paths, values)]
    return found, paths, values


def in_label_order(found: list[bytes], paths: list[int], values: list[str | None]) -> Matches:
    order = sorted(range(len(found)), key=found.__getitem__)
    return [found[at] for at in order], [paths[at] for at in order], [values[at] for at in order]


def _add_texts(
    tree: Tree,
    keys: Sequence[bytes],
    included: Sequence[str | None],
    found: list[bytes],
    values: list[str | None],
) -> None:
    """Add the text children of the elements in some rows of the paths table."""
    kinds = tree.summary.kinds
    for key, value in zip(keys, included):
        if value:
            found.append(key[3:] + FIRST)
            values.append(value)
        elif value is None:
            for label, path, value in tree.content(key[3:]):
                if kinds[path] == TEXT:
                    found.append(label)
                    values.append(value)


def count(tree: Tree, match: Match, parent: bytes, low: bytes, high: bytes) -> int:
    # Within one run, counting tags is quicker than a walk that skips what lies below the children.
    if not match.indexed and (0 in match.paths or (match.children_only and high > tree.nodes.run(low).high)):
        return sum(1 for _ in scan(tree, match, parent, low, high, False))
    total = 0
    if match.indexed and (_prefers_index(tree, match, low, high) or match.children_only):
        for path in match.paths:
            key = tree.summary.keys[path]
            for _, start, stop in tree.paths.slices(key + low, key + high):
                total += stop - start
    else:
        for run, start, stop in tree.nodes.slices(low, high):
            total += sum(map(match.paths.__contains__, run.tags[start:stop]))
    return total


def scan(tree: Tree, match: Match, parent: bytes, low: bytes, high: bytes, reverse: bool) -> Iterator[Found]:
    """Yield the matches below `parent` from `low` up to `high`, reading only as far as they are consumed."""
    if len(match.paths) == 1 and match.indexed:
        return scan_path(tree, min(match.paths), low, high, reverse)
    if match.indexed and _prefers_index(tree, match, low, high):
        scans = [scan_path(tree, path, low, high, reverse) for path in match.paths]
        return heapq.merge(*scans, reverse=reverse)
    if match.children_only:
        return _walk(tree, match, parent, low, high, reverse)
    return _scan_nodes(tree, match, low, high, reverse)


def scan_path(tree: Tree, path: int, low: bytes, high: bytes, reverse: bool) -> Iterator[Found]:
    """`scan`, for one path that the paths table has."""
    key = tree.summary.keys[path]
    slices = tree.paths.slices_backward if reverse else tree.paths.slices
    for run, start, stop in slices(key + low, key + high):
        for at in range(stop - 1, start - 1, -1) if reverse else range(start, stop):
            yield run.keys[at][3:], path, run.values[at]


def _walk(tree: Tree, match: Match, parent: bytes, low: bytes, high: bytes, reverse: bool) -> Iterator[Found]:
    kinds = tree.summary.kinds
    low = max(low, parent + ATTRIBUTES)
    if match.attributes_only:
        high = parent + CONTENT
    for label, path, value in (
        tree.children_backward(parent, low, high) if reverse else tree.children(low, high)
    ):
        if path in match.paths:
            yield label, path, None if kinds[path] == ELEMENT else value


def _scan_nodes(tree: Tree, match: Match, low: bytes, high: bytes, reverse: bool) -> Iterator[Found]:
    kinds = tree.summary.kinds
    if 0 in match.paths and not reverse:
        yield b"", 0, None
    for run, start, stop in (
        tree.nodes.slices_backward(low, high) if reverse else tree.nodes.slices(low, high)
    ):
        for at in range(stop - 1, start - 1, -1) if reverse else range(start, stop):
            if (path := run.tags[at]) in match.paths:
                yield run.keys[at], path, None if kinds[path] == ELEMENT else run.values[at]
    if 0 in match.paths and reverse:
        yield b"", 0, None


def with_value(tree: Tree, path: int, below: bytes, value: str) -> list[bytes]:
    """Look up in the values table the attributes or simple elements on a path that have a value."""
    prefix = tree.summary.keys[path] + digest(value)
    size = len(prefix)
    found = [
        key[size:]
        for run, start, stop in tree.values.slices(prefix + below, prefix + below + END)
        for key in run.keys[start:stop]
    ]
    if len(value) > DIGEST_CHARS:
        return [label for label in found if tree.string(label, path) == value]
    return found


def not_simple(tree: Tree, path: int, below: bytes) -> set[bytes]:
    """Return the elements on a path that the values table omits, since they have children other than text."""
    summary = tree.summary
    found: set[bytes] = set()
    for child in summary.children(path):
        if (kind := summary.kinds[child]) in INDEXED and kind != ATTRIBUTE:
            key = summary.keys[child]
            for run, start, stop in tree.paths.slices(key + below, key + below + END):
                found.update(climbed(list(map(label_of, run.keys[start:stop])), 1, b""))
    return found


@accelerated
def climbed(found: list[bytes], levels: int, path_key: bytes) -> list[bytes]:
    """Return the keys of the distinct ancestors of ascending labels, which are all on one path."""
    for _ in range(levels):
        found = [label for label, _ in groupby(map(labels.parent, found))]
    return [path_key + label for label in found]
