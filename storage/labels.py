"""Node labels: byte strings whose order is document order.

A label is its parent's label plus one component, and the document's is empty. As in ORDPATH, a
component is a few even integers followed by one odd integer. Loading numbers siblings 1, 3, 5; an
insert finds room under the even numbers, so its neighbours keep their labels until those grow too long.

    <r><a/><b/></r>        r = 1    a = 1.1    b = 1.3
    insert between a, b    1.(2,s)             s is an odd stamp, which keeps labels from being reused

Integers are encoded so that only the last byte of a component is odd. Ancestors are then found by
stripping bytes. Labels never hold the bytes 00, 01 and FF, which keys use as separators and bounds.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import accumulate, count
from typing import Final

from ..errors import LimitError

END: Final = b"\xff"  # a subtree is the range from `label` up to `label + END`

# The three regions below an element, in order. The first two are prefixes of their components.
NAMESPACES: Final = b"\x02"
ATTRIBUTES: Final = b"\x04"
CONTENT: Final = b"\x06"

MAX_DEPTH: Final = 2000
MAX_LABEL_BYTES: Final = 16384

_EVEN: Final = bytes(range(2, 255, 2))
_LOWEST, _HIGHEST, _BIAS = -8, 221, 0x16  # the integers that take one byte
_NEGATIVE_LEAD, _POSITIVE_LEAD = 0x0C, 0xF4  # lead bytes of the two-byte forms; longer forms lie outward
_STRIDE: Final = 32  # room left for later inserts, below the first integer of a component


@cache  # of a few widths
def _capacity(width: int) -> int:
    return 252 * int(127 ** (width - 1))


def _encode(number: int) -> bytes:
    if _LOWEST <= number <= _HIGHEST:
        return bytes((number + _BIAS,))
    width = 1
    if number > 0:
        rest = number - _HIGHEST - 1
        while rest >= _capacity(width):
            rest -= _capacity(width)
            width += 1
        lead = _POSITIVE_LEAD + 2 * (width - 1)
    else:
        rest = number - _LOWEST + _capacity(1)
        while rest < 0:
            width += 1
            rest += _capacity(width)
        lead = _NEGATIVE_LEAD - 2 * (width - 1)
    rest, last = divmod(rest, 252)
    digits = [last + 2]
    for _ in range(width - 1):
        rest, digit = divmod(rest, 127)
        digits.append(2 * digit + 2)
    return bytes((lead, *reversed(digits)))


def _decode(component: bytes) -> list[int]:
    numbers = []
    stream = iter(component)
    for lead in stream:
        if lead >= _POSITIVE_LEAD:
            width = (lead - _POSITIVE_LEAD) // 2 + 1
            base = _HIGHEST + 1 + sum(map(_capacity, range(1, width)))
        elif lead <= _NEGATIVE_LEAD:
            width = (_NEGATIVE_LEAD - lead) // 2 + 1
            base = _LOWEST - sum(map(_capacity, range(1, width + 1)))
        else:
            numbers.append(lead - _BIAS)
            continue
        rest = 0
        for _ in range(width - 1):
            rest = rest * 127 + next(stream) // 2 - 1
        numbers.append(base + rest * 252 + next(stream) - 2)
    return numbers


class _Ordinals(dict[int, bytes]):
    def __missing__(self, index: int) -> bytes:
        component = _encode(2 * index + 1)
        if index < 4096:
            self[index] = component
        return component


ORDINALS: Final = _Ordinals()  # the component of the nth sibling as loaded, counted from 0
FIRST: Final = ORDINALS[0]


def parent(label: bytes) -> bytes:
    return label[:-1].rstrip(_EVEN)


def lineage(label: bytes) -> Iterator[bytes]:
    """Yield the label itself and then each ancestor's, up to the document's."""
    while label:
        yield label
        label = label[:-1].rstrip(_EVEN)
    yield label


def depth(label: bytes) -> int:
    return len(label.translate(None, _EVEN))


def child_towards(ancestor: bytes, descendant: bytes) -> bytes:
    """Return the label of the child of `ancestor` that is or contains `descendant`."""
    return descendant[: len(descendant) - len(descendant[len(ancestor) :].lstrip(_EVEN)) + 1]


def was_inserted(label: bytes) -> bool:
    """Say whether a child's label came from `between`, and not from numbering its siblings in order."""
    component = label[len(parent(label)) :]
    return component >= CONTENT and len(_decode(component)) > 1


def between(prefix: bytes, left: bytes | None, right: bytes | None, stamp: int, salt: int = 0) -> bytes:
    """Make a label between two neighbours that share `prefix`. None stands for either end.

    The label ends with `stamp`, so different stamps never give the same one. Nor do different salts.
    """
    low = _decode(left[len(prefix) :]) if left else None
    high = _decode(right[len(prefix) :]) if right else None
    numbers = [*_find_room(low, high), *([2 * salt] if salt else []), 2 * stamp + 1]
    label = prefix + b"".join(map(_encode, numbers))
    if len(label) > MAX_LABEL_BYTES:
        raise LimitError(
            f"a node label may take {MAX_LABEL_BYTES} bytes, and inserts between earlier inserts have "
            "used them up here; spread the inserts over several transactions, since a commit renumbers them, "
            "or export the document and load it again"
        )
    return label


def prefixes(label: bytes) -> list[bytes]:
    """Return an inserted node's label cut after each even integer of its component, shortest first."""
    start = len(parent(label))
    start += label[start:] < CONTENT
    return list(accumulate(map(_encode, _decode(label[start:])[:-1]), initial=label[:start]))[1:]


def spread(prefix: bytes, stamp: int) -> Iterator[bytes]:
    """Yield ascending labels under a prefix, which have room between them and end as those of `between`."""
    return (prefix + _encode(number) + _encode(2 * stamp + 1) for number in count(0, 4))


def _find_room(low: list[int] | None, high: list[int] | None) -> list[int]:
    """Return even integers such that every component that starts with them lies between the two."""
    numbers: list[int] = []
    while low and high:
        a, b = low[len(numbers)], high[len(numbers)]
        middle = ((a + b) // 2 + 1) & ~1
        if a < middle < b:
            return [*numbers, middle]
        if a == b:
            numbers.append(a)
        elif b % 2 == 0:
            numbers.append(b)
            low = None
        else:
            numbers.append(a)
            high = None
    stride = _STRIDE if numbers else 2
    if low:
        return [*numbers, (low[len(numbers)] & ~1) + stride]
    if high:
        return [*numbers, ((high[len(numbers)] + 1) & ~1) - stride]
    return [0]
