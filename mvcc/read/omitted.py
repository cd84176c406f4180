"""What the values table omits of a document, so that a lookup without an element's name can rule it out.

The table has the elements with no child but text. `//*[text() = $v]` must also find a text that has siblings,
and `//*[. = $v]` an element with other children, whose value starts with its first text:

    <p>one<b>two</b></p>            "one" has a sibling
    <p><b>two</b><i>three</i></p>   "two" is the first text in `p`

Nearly every document has such texts, but in most they are a few kinds of indentation. So the document cache
keeps how they start. Finding that out takes several searches' time, so it waits for a second lookup.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Final

from ...storage import keys, postings
from ...storage.labels import MAX_DEPTH
from ...storage.model import ATTRIBUTE, ELEMENT, NAMESPACE, TEXT
from ..document_cache import OpenDocument
from ..scan import scan
from ..snapshot import Snapshot
from .access import Condition

_CHARS: Final = 16  # that are kept of each text
_FEW_STARTS: Final = 20  # that a document may keep, beside one for each of its paths
_BEYOND: Final = MAX_DEPTH + 2  # any node's depth


def may_omit(known: OpenDocument | None, kind: int, values: Iterable[str]) -> bool:
    """Say whether the values table may lack an element, or a text node's, that has one of some values."""
    own = known.omitted.get(kind) if known else None
    return own is None or not own.isdisjoint(_starts(kind, values))


def omitting(
    snapshot: Snapshot,
    documents: Sequence[OpenDocument | None],
    condition: Condition,
    tick: Callable[[], None],
) -> Iterator[int]:
    """Yield the places of the open documents that may meet a condition by a node that the table omits."""
    for pattern, values in condition:
        if (kind := postings.omitted_kind(pattern)) is None:
            continue
        starts = _starts(kind, values)
        for at, known in enumerate(documents):
            if known is None:  # the index may name one that is gone
                continue
            if (own := known.omitted.get(kind)) is None:
                if kind not in known.asked:
                    known.asked += (kind,)
                elif kind not in known.omitted:
                    tick()
                    own = known.omitted[kind] = _omitted_starts(known, snapshot, kind)
            if own is None or not own.isdisjoint(starts):
                yield at


def _starts(kind: int, values: Iterable[str]) -> set[str]:
    """Return how an omitted text may start if an element, or else a text node, has one of some values."""
    ends = range(1, _CHARS + 1) if kind == ELEMENT else [_CHARS]
    return {value[:end] for value in values for end in ends}


def _omitted_starts(known: OpenDocument, snapshot: Snapshot, wanted: int) -> frozenset[str] | None:
    """Return the starts of the texts, or None if they are too many. The depths of the rows tell which."""
    kinds, depths = known.summary.kinds, known.summary.depths
    found = {""} if wanted == ELEMENT else set()  # an element may have no text at all
    text, text_depth = "", _BEYOND  # of the row before, if that is a text
    childless = _BEYOND  # the depth of the latest element, until it has a child
    textless = _BEYOND  # the least depth of an element since the latest text
    for run, start, stop in scan(snapshot.table(known.document, keys.NODES)):
        for path, value in zip(run.tags[start:stop], run.values[start:stop]):
            kind, depth = kinds[path], depths[path]
            if depth == text_depth:
                found.add(text[:_CHARS])
            if kind == TEXT:
                if childless != depth - 1 or (textless < childless and wanted == ELEMENT):
                    found.add(value[:_CHARS])
                text, text_depth, childless, textless = value, depth, _BEYOND, _BEYOND
            elif kind == ELEMENT:
                text_depth, childless = _BEYOND, depth
                if depth < textless:
                    textless = depth
            elif kind != ATTRIBUTE and kind != NAMESPACE:
                text_depth = childless = _BEYOND
        if len(found) > _FEW_STARTS + len(kinds):
            return None
    return frozenset(found)
