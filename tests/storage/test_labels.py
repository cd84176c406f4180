import random
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from snaxdb import LimitError
from snaxdb.storage import keys, labels
from snaxdb.storage.labels import ORDINALS, between

numbers = st.integers(-500_000_000, 8_000_000_000_000) | st.integers(-40_000, 40_000) | st.integers(-300, 500)


@given(numbers, numbers)
def test_encoding_keeps_the_order_of_integers(a, b):
    assert (labels._encode(a) < labels._encode(b)) == (a < b)
    assert labels._decode(labels._encode(a) + labels._encode(b)) == [a, b]


@given(numbers)
def test_only_the_last_byte_of_an_odd_integer_is_odd(number):
    *lead, last = encoded = labels._encode(number)
    assert last % 2 == number % 2
    assert not any(byte % 2 for byte in lead)
    assert set(encoded).isdisjoint(b"\x00\x01\xff")
    assert encoded >= labels.CONTENT


@given(st.lists(st.integers(0, 3_000_000), min_size=1, max_size=8))
def test_ancestors_follow_from_the_label(positions):
    line = [b""]
    for position in positions:
        line.append(line[-1] + ORDINALS[position])
    assert list(labels.lineage(line[-1])) == line[::-1]
    assert labels.depth(line[-1]) == len(positions)
    assert [labels.child_towards(label, line[-1]) for label in line[:-1]] == line[1:]


def test_random_inserts_keep_order_and_parent():
    rng = random.Random(1)
    parent = ORDINALS[3]
    siblings = [parent + ORDINALS[n] for n in range(3)]
    for stamp in range(3000):
        at = rng.randint(0, len(siblings))
        left, right = siblings[at - 1] if at else None, siblings[at] if at < len(siblings) else None
        siblings.insert(at, between(parent, left, right, stamp // 7, salt=rng.choice([0, 0, 5])))
    assert all(a + labels.END < b for a, b in pairwise(siblings))
    assert {labels.parent(label) for label in siblings} == {parent}


@pytest.mark.parametrize("place", ["front", "end", "after", "before"])
def test_inserts_at_one_spot_grow_labels_logarithmically(place):
    left, right = {"front": (None, ORDINALS[0]), "end": (ORDINALS[0], None)}.get(
        place, (ORDINALS[0], ORDINALS[1])
    )
    for stamp in range(20_000):
        label = between(b"", left, right, stamp)
        left, right = (left, label) if place in ("front", "after") else (label, right)
    assert len(label) <= 10


def test_inserts_that_always_halve_the_gap_end_in_a_clear_limit(monkeypatch):
    monkeypatch.setattr(labels, "MAX_LABEL_BYTES", 100)
    bounds = [ORDINALS[0], ORDINALS[1]]
    with pytest.raises(LimitError, match="load it again"):
        for stamp in range(1000):
            bounds[stamp % 2] = between(b"", *bounds, stamp)


@given(st.integers(0, 2_000_000), st.integers(0, 2_000_000))
def test_path_keys_are_ordered_and_reversible(a, b):
    assert keys.path_of(keys.path_key(a) + b"rest") == a
    assert (keys.path_key(a) < keys.path_key(b)) == (a < b)
