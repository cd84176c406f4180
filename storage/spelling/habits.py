"""A document's habits: the spelling that holds wherever no note says otherwise, and that new nodes get."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Mapping
from typing import Final

from ..tuples import NamedTuple

PAIRED: Final = ">"  # the habit of writing `<a></a>`
PREDEFINED: Final = {"&amp;": "&", "&lt;": "<", "&gt;": ">", "&quot;": '"', "&apos;": "'"}

_SAMPLE_CHARS: Final = 1 << 16
_ESCAPED_CHARS: Final = 32  # each costs a pass over the text
_LITERAL_SECTION: Final = re.compile(
    r"<!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z)|<!\[CDATA\[.*?(?:]]>|\Z)", re.DOTALL
)
_TAG: Final = re.compile(r"""(<[^<>"']*(?:(?:"[^"<]*"|'[^'<]*')[^<>"']*)*>)""")
_VALUE: Final = re.compile(r""""([^"]*)"|'([^']*)'""")
_END_TAG_AFTER_TAG: Final = re.compile(r"></(?<!/></)")
_RARE_REFERENCE: Final = re.compile("&(?!amp;|lt;|gt;)")
_REFERENCE: Final = re.compile(r"&(?:#[0-9]{1,7}|#x[0-9a-fA-F]{1,6}|amp|lt|gt|quot|apos);")


class Habits(NamedTuple):
    """What is stored once for a document. The fields that vary most come first: see `stored`."""

    head: str = ""  # the XML declaration, and the whitespace before the first node
    tail: str = ""  # the whitespace after the last
    newline: str = "\n"
    quote: str = '"'
    empty: str = "/>"  # how the tag of an element without children ends
    in_text: Mapping[str, str] = {}  # characters that are not escaped as the plain export does it
    in_attributes: Mapping[str, str] = {}
    is_hexadecimal: bool = False  # whether character references are
    codec: str = "utf-8"
    marks: int = 0  # byte-order marks
    odd_bytes: Mapping[str, bytes] = {}  # characters that the source encodes otherwise than the codec does
    has_includes: bool = False  # whether include elements were expanded
    extension: str = ""  # of the source's file name; see `extension_of`
    id_types: str = ""  # what a DTD that was read from files declares; see `xmlin.id_types`

    def stored(self) -> list[object]:
        return without_defaults(self, _USUAL)


_USUAL: Final = Habits()


def without_defaults(fields: tuple[object, ...], defaults: tuple[object, ...]) -> list[object]:
    """Return a record's fields, less those at its end that have their default values."""
    kept = list(fields)
    while kept and kept[-1] == defaults[len(kept) - 1]:
        kept.pop()
    return kept


def extension_of(path: str) -> str:
    """Return what a document's habits keep of its file's name. The usual `.xml` goes without saying."""
    stem, extension = os.path.splitext(path[:-3] if path.lower().endswith(".gz") else path)
    is_usual = extension == ".xml" and not os.path.splitext(stem)[1]
    return "" if is_usual or not extension.isprintable() else extension


def character_of(reference: str) -> str:
    """Return what a character reference or a predefined entity stands for."""
    if reference[1] != "#":
        return PREDEFINED[reference]
    return chr(min(int(reference[3:-1], 16) if reference[2] == "x" else int(reference[2:-1]), 0x10FFFF))


def learn(source: str, content: int) -> Habits:
    """Take the commonest spellings near the start of a source, whose root element begins at `content`.

    A poor guess costs room for notes, and never exactness.
    """
    sample, newline = source[content : content + _SAMPLE_CHARS], "\n"
    if "\r" in (lines := sample if "\n" in sample or "\r" in sample else source[:content] + sample):
        both = lines.count("\r\n")
        newline = _commonest({"\n": lines.count("\n") - both, "\r\n": both, "\r": lines.count("\r") - both})
    if "<!" in sample or "<?" in sample:
        sample = _LITERAL_SECTION.sub("x", sample)
    spaced, paired = sample.count(" />"), _count_paired(sample)
    empty = _commonest({"/>": sample.count("/>") - spaced, " />": spaced, PAIRED: paired})
    quote = "'" if sample.count("='") > sample.count('="') else '"'
    whole = sample.rfind(">") + 1  # the sample may end inside a tag
    if not _RARE_REFERENCE.search(sample) and sample.count(">") == sample.count("<", 0, whole):
        return Habits(newline=newline, quote=quote, empty=empty)
    parts = _TAG.split(sample)
    values = "".join(map("".join, _VALUE.findall("".join(parts[1::2]))))
    escapes = _escapes("".join(parts[::2]), "&<>\"'\r"), _escapes(values, "&<>\"'\r\n\t")
    return Habits("", "", newline, quote, empty, *escapes, 2 * sample.count("&#x") > sample.count("&#"))


def _count_paired(sample: str) -> int:
    """Count the start tags that an end tag follows at once."""
    ends = (found.start() for found in _END_TAG_AFTER_TAG.finditer(sample))
    return sum(not sample.startswith("</", max(sample.rfind("<", 0, end), 0)) for end in ends)


def _commonest(counts: dict[str, int]) -> str:
    return max(counts, key=counts.__getitem__)


def _escapes(text: str, special: str) -> dict[str, str]:
    """Find the usual spelling of `>`, and of each special or non-ASCII character that is mostly escaped."""
    escapes = {">": ">"} if text.count(">") > text.count("&gt;") else {}
    for reference, count in Counter(_REFERENCE.findall(text)).most_common(_ESCAPED_CHARS):
        char = character_of(reference)
        is_usual = char in "&<\r\n\t" or count > text.count(char)
        if is_usual and (char in special or not char.isascii()):
            escapes.setdefault(char, reference)
    return {char: spelt for char, spelt in escapes.items() if spelt not in ("&amp;", "&lt;", "&gt;")}
