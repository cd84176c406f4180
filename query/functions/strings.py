"""Functions on strings. Positions count code points from 1, as Python's count them from 0."""

from __future__ import annotations

import math
import unicodedata
from functools import lru_cache
from typing import Final

from ...errors import QueryError
from ..context import Context
from ..values import CODEPOINT_URI, Item, Items, string_of
from ..values.atomic import Base64Binary
from ..values.collations import Rules
from ..values.deadline import sliced
from ..values.digits import integer_text
from ..values.items import check_characters, check_length
from ..values.lexical import WHITESPACE, collapse, is_xml_character, tokens
from ..values.numeric import round_number
from .registry import builtin


@builtin("string(item?) as string", on_focus=True)
def string(item: Item | None) -> str:
    return "" if item is None else string_of(item)


@builtin("concat(atomic?, atomic?, ...) as string")
def concat(*values: Item | None) -> str:
    parts = [value if isinstance(value, str) else string_of(value) for value in values if value is not None]
    check_characters(sum(map(len, parts)))
    return "".join(parts)


@builtin("string-join(atomic*, [string]) as string")
def string_join(values: Items, separator: str = "") -> str:
    parts = [value if isinstance(value, str) else string_of(value) for value in sliced(values)]
    check_characters(sum(map(len, parts)) + len(separator) * len(parts))
    return str(separator.join(parts))


def window(length: int, start: float, count: float | None) -> slice:
    """The part of a string or sequence that fn:substring and fn:subsequence select."""
    first = start if start.is_integer() else round_number(start)
    end = math.inf if count is None else first + (count if count.is_integer() else round_number(count))
    if not first < end:  # which is also so if either is NaN
        return slice(0)
    if first > length or end < 1:
        return slice(0)
    return slice(int(first) - 1 if first > 1 else 0, int(end) - 1 if end <= length else length)


@builtin("substring(string?, double, [double]) as string")
def substring(text: str | None, start: float, count: float | None = None) -> str:
    return text[window(len(text), start, count)] if text else ""


@builtin("string-length(string?) as integer")
def string_length(text: str | None) -> int:
    return len(text or "")


@builtin("string-length() as integer", focus=True)
def focus_length(context: Context) -> int:
    return len(string_of(context.focus()))


@builtin("normalize-space(string?) as string")
def normalize_space(text: str | None) -> str:
    return collapse(text or "")


@builtin("normalize-space() as string", focus=True)
def normalize_focus(context: Context) -> str:
    return collapse(string_of(context.focus()))


@builtin("normalize-unicode(string?, [string]) as string")
def normalize_unicode(text: str | None, form: str = "NFC") -> str:
    if text is None:
        return ""
    match form.strip(WHITESPACE).upper():
        case "":
            return str(text)
        case "NFC" | "NFD" | "NFKC" | "NFKD" as known:
            return unicodedata.normalize(known, str(text))
    raise QueryError("FOCH0003", f"the normalization form {form} is not one of NFC, NFD, NFKC and NFKD")


@builtin("upper-case(string?) as string")
def upper_case(text: str | None) -> str:
    return (text or "").upper()


@builtin("lower-case(string?) as string")
def lower_case(text: str | None) -> str:
    return (text or "").lower()


@builtin("translate(string?, string, string) as string")
def translate(text: str | None, old: str, new: str) -> str:
    return (text or "").translate((_kept_table if len(old) + len(new) < 2000 else _table)(old, new))


def _table(old: str, new: str) -> dict[int, str]:
    return {ord(old[index]): new[index : index + 1] for index in reversed(range(len(old)))}


_kept_table: Final = lru_cache(maxsize=64)(_table)


@builtin("codepoints-to-string(integer*) as string")
def codepoints_to_string(codes: list[int]) -> str:
    for code in sliced(codes):
        if not is_xml_character(code):
            raise QueryError("FOCH0001", f"XML has no character with the code point {integer_text(code)}")
    return "".join(map(chr, codes))


@builtin("string-to-codepoints(string?) as integer*")
def string_to_codepoints(text: str | None) -> list[int]:
    check_length(len(text or ""))
    return list(map(ord, sliced(text or "")))


@builtin("compare(string?, string?, [string]) as integer?")
def compare(context: Context, left: str | None, right: str | None, uri: str | None = None) -> int | None:
    rules = context.collation(uri)
    if left is None or right is None:
        return None
    if rules:
        left, right = rules.key(left), rules.key(right)
    return (left > right) - (left < right)


@builtin("codepoint-equal(string?, string?) as boolean?")
def codepoint_equal(left: str | None, right: str | None) -> bool | None:
    return None if left is None or right is None else left == right


@builtin("collation-key(string, [string]) as base64Binary")
def collation_key(context: Context, text: str, uri: str | None = None) -> Base64Binary:
    rules = context.collation(uri)
    return Base64Binary((rules.key(text) if rules else text).encode())


@builtin("default-collation() as string")
def default_collation(context: Context) -> str:
    return context.static.collation_uri if context.static.collation else CODEPOINT_URI


@builtin("contains-token(string*, string, [string]) as boolean")
def contains_token(context: Context, texts: list[str], token: str, uri: str | None = None) -> bool:
    rules = context.collation(uri)
    key = rules.key if rules else str
    wanted = key(token.strip(WHITESPACE))
    return any(key(part) == wanted for text in sliced(texts) for part in sliced(tokens(text)))


def _first_match(rules: Rules, text: str, part: str) -> tuple[int, int] | None:
    return (0, 0) if rules.ignores(part) else next(rules.matches(text, part), None)


@builtin("contains(string?, string?, [string]) as boolean")
def contains(context: Context, text: str | None, part: str | None, uri: str | None = None) -> bool:
    if (uri is not None or context.static.collation) and (rules := context.collation(uri)):
        return _first_match(rules, text or "", part or "") is not None
    return (part or "") in (text or "")


@builtin("starts-with(string?, string?, [string]) as boolean")
def starts_with(context: Context, text: str | None, part: str | None, uri: str | None = None) -> bool:
    text, part = text or "", part or ""
    if (uri is not None or context.static.collation) and (rules := context.collation(uri)):
        match = _first_match(rules, text, part)
        return match is not None and rules.ignores(text[: match[0]])
    return text.startswith(part)


@builtin("ends-with(string?, string?, [string]) as boolean")
def ends_with(context: Context, text: str | None, part: str | None, uri: str | None = None) -> bool:
    text, part = text or "", part or ""
    if (uri is not None or context.static.collation) and (rules := context.collation(uri)):
        if rules.ignores(part):
            return True
        last = max(rules.matches(text, part), default=None)
        return last is not None and rules.ignores(text[last[1] :])
    return text.endswith(part)


def _around(context: Context, text: str, part: str | None, uri: str | None) -> tuple[str, str]:
    """What comes before and after the first, shortest, match."""
    if (uri is not None or context.static.collation) and (rules := context.collation(uri)):
        match = _first_match(rules, text, part or "")
        return (text[: match[0]], text[match[1] :]) if match else ("", "")
    before, found, after = text.partition(part) if part else ("", True, str(text))
    return (before, after) if found else ("", "")


@builtin("substring-before(string?, string?, [string]) as string")
def substring_before(context: Context, text: str | None, part: str | None, uri: str | None = None) -> str:
    return _around(context, text or "", part, uri)[0]


@builtin("substring-after(string?, string?, [string]) as string")
def substring_after(context: Context, text: str | None, part: str | None, uri: str | None = None) -> str:
    return _around(context, text or "", part, uri)[1]
