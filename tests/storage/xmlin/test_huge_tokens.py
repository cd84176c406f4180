"""Attributes, comments and other tokens that span many blocks."""

import random
from xml.parsers import expat

import pytest

from snaxdb.storage.xmlin import feed
from snaxdb.storage.xmlin.reader import read_xml
from snaxdb.storage.xmlin.sources import BLOCK
from support.reading import Writer, assert_as_lxml, read, refusal
from support.sampling import quick

FORMS = [
    '<a b="{}" c="{}"/>',
    "<a b='{}'>{}</a>",
    "<!--{}x--><!DOCTYPE a><a><!--{}x--></a>",
    "<a><?p {}?>{}</a>",
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("extra", quick(["", ">", "é😀"], "é😀"))
def test_a_huge_token_keeps_its_value(form, extra):
    words = ["word", " ", "\t", "\r\n", "&amp;", "&#10;", "-x", "?x", *extra]
    value = "".join(random.Random(3).choices(words, k=150_000))
    assert_as_lxml(form.format(value, value))


@pytest.mark.slow
def test_a_tag_may_take_expat_over_a_hundred_times_its_size():
    attributes = "".join(f" p:a{n}=''" for n in range(12_000))
    writer, counts = Writer(), []
    writer.start = lambda _, pairs: counts.append(len(pairs) // 2)
    read_xml(f"<a xmlns:p='{'u' * 8000}'{attributes}/>".encode(), writer)
    assert counts == [12_000]


def test_a_huge_attribute_follows_its_declaration():
    value = "ab " * 100_000 + "c  &e; " * 30_000
    assert_as_lxml(f"<!DOCTYPE a [<!ENTITY e 'v'><!ATTLIST a b NMTOKENS #IMPLIED>]><a b=' {value}'/>")


@pytest.mark.parametrize("form", FORMS)
def test_expat_is_never_given_a_huge_token(form, monkeypatch):
    class Watched:
        def __init__(self, *arguments, **named):
            vars(self)["parser"] = expat.ParserCreate(*arguments, **named)

        def __getattr__(self, name):
            return getattr(self.parser, name)

        def __setattr__(self, name, value):
            setattr(self.parser, name, value)

        def Parse(self, data, final):
            sizes.append(len(data))
            return self.parser.Parse(data, final)

    sizes = []
    monkeypatch.setattr(feed, "ParserCreate", Watched)
    assert len(read(form.format("x" * 4_000_000, "").encode())) > 4_000_000
    assert sum(sizes) < 8 * BLOCK


@pytest.mark.parametrize(
    ("form", "fault"), [("<a b='{}'/>", "<"), ("<a><!--{}--></a>", "\x02"), ("<a>{}</a>", "\x02")]
)
def test_a_fault_inside_a_huge_token_is_placed(form, fault):
    lines = "line\n" * 100_000
    error = refusal(form.format(f"{lines}ab{fault}{lines}").encode())
    assert (error.line, error.column) == (100_001, 3)
