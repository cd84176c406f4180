from __future__ import annotations

import pickle
import typing

import pytest

from snaxdb.storage import tuples
from snaxdb.storage.model import Name


@pytest.mark.parametrize("base", [typing.NamedTuple, tuples.NamedTuple])
def test_a_named_tuple_behaves_as_the_standard_one(base):
    class Span(base):
        """From and to."""

        start: int
        stop: int = 9

        @property
        def size(self):
            return self.stop - self.start

        def __str__(self):
            return f"{self.start}..{self.stop}"

    span = Span(2)
    assert (span, span.size, str(span), repr(span)) == ((2, 9), 7, "2..9", "Span(start=2, stop=9)")
    assert span._replace(stop=4).size == 2 and not hasattr(span, "__dict__")
    assert (Span.__doc__, Span.__module__, Span.__bases__) == ("From and to.", __name__, (tuple,))
    assert Span.__match_args__ == ("start", "stop")
    assert typing.get_type_hints(Span) == {"start": int, "stop": int}


def test_a_named_tuple_can_be_pickled():
    name = pickle.loads(pickle.dumps(Name("urn:a", "b", "p")))
    assert (type(name), str(name)) == (Name, "p:b")
