"""Splits a statement into tokens, one at a time.

XQuery reserves no words, and what a character means depends on where the parser is: `<` may compare or
open a tag, and inside a tag there are no comments. So the lexer holds just the current token and never
fails. Text that is no token becomes a BAD one, which is an error only if the parser wants a token
there. The rules for direct constructors read the characters themselves, and `seek` past them.
"""

from __future__ import annotations

import re
from typing import Final

from ...errors import QueryError
from ..values.lexical import NAME_CHARACTER, NAME_START, is_xml_character

NAME: Final = "name"  # with or without a prefix or Q{uri}
WILDCARD: Final = "wildcard"  # p:*, *:n or Q{uri}*; a lone * is a symbol
NUMBER: Final = "number"
STRING: Final = "string"
END: Final = "end"
BAD: Final = "bad"

_TOKEN: Final = re.compile(
    r"""[ \t\n]*(?:
        (?P<comment>\(:)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<symbol>//|::|:=|\.\.|!=|<=|>=|<<|>>|=>|\|\||\(\#|``\[|[-+*/|()\[\]{}<>=,;:.@$!?#%])
      | (?P<string>["'])
      | (?P<name>Q\{[^{}]*\}|)
    )""",
    re.VERBOSE,
)
_ASCII_NCNAME: Final = "[A-Z_a-z][-.0-9A-Z_a-z]*"
_NCNAME: Final = f"[{NAME_START}][{NAME_CHARACTER}]*"
_COMMENT_MARK: Final = re.compile(r"\(:|:\)")
_REFERENCE: Final = re.compile(r"&(?:(lt|gt|amp|quot|apos);|#([0-9]+);|#x([0-9a-fA-F]+);)?")
_ENTITIES: Final = {"lt": "<", "gt": ">", "amp": "&", "quot": '"', "apos": "'"}

_HINTS: Final = {
    "&": "write `and` for a conjunction",
    "=": "compare with a single `=`, and bind a variable with `:=`",
    ";": "separate expressions, and updates too, with commas",
    "{": "braces enclose expressions only inside constructors; group with parentheses",
    **dict.fromkeys("\u201c\u201d\u2018\u2019`", "use straight quotes: \" or '"),
}


class Lexer:
    """The current token is `text[start:end]`, also held in `token`."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.hint: str | None = None  # for a later syntax error that has no better one
        # The pattern for all of Unicode takes milliseconds to compile.
        self._ncname = re.compile(_ASCII_NCNAME if text.isascii() else _NCNAME).match
        self.seek(0)

    def seek(self, offset: int) -> None:
        """Move to the first token at or after `offset`."""
        self.kind, self.start, self.end = self._scan(offset)
        self.token = self.text[self.start : self.end]

    def advance(self) -> str:
        token = self.token
        self.seek(self.end)
        return token

    def peek(self, ahead: int = 1) -> str:
        start = end = self.end
        for _ in range(ahead):
            _, start, end = self._scan(end)
        return self.text[start:end]

    def accept(self, token: str) -> bool:
        found = self.token == token
        if found:
            self.seek(self.end)
        return found

    def expect(self, *tokens: str, hint: str | None = None) -> str:
        if self.token not in tokens:
            raise self.unexpected(" or ".join(f"`{token}`" for token in tokens), hint)
        return self.advance()

    def string(self) -> str:
        """Take a string literal and give its value."""
        if self.kind != STRING:
            raise self.unexpected("a string in quotes")
        quote = self.token[0]
        value = self.unescape(self.start + 1, self.end - 1, quote)
        self.advance()
        return value

    def unescape(self, start: int, end: int, quote: str = "") -> str:
        """That part of the text, with doubled quotes halved and references replaced."""
        pieces = []
        while True:
            stop = self.text.find("&", start, end)
            pieces.append(self.text[start : end if stop < 0 else stop].replace(quote * 2, quote))
            if stop < 0:
                return "".join(pieces)
            character, start = self.reference(stop)
            pieces.append(character)

    def reference(self, offset: int) -> tuple[str, int]:
        """The character that the `&...;` at `offset` stands for, and where it ends."""
        match = _REFERENCE.match(self.text, offset)
        if match is None or match.lastindex is None:
            raise self.error(
                "`&` must start &lt; &gt; &amp; &quot; &apos; or a character reference",
                offset,
                hint="write &amp; for an ampersand",
            )
        if match[1]:
            return _ENTITIES[match[1]], match.end()
        code = int((match[2] or match[3]).lstrip("0")[:9] or "0", 10 if match[2] else 16)
        if not is_xml_character(code):
            raise self.error(f"{match[0]:.20} is not a character that XML allows", offset, code="XQST0090")
        return chr(code), match.end()

    def qname_end(self, offset: int) -> int:
        """Where the name at `offset`, with its prefix if it has one, ends; `offset` if there is none."""
        if (name := self._ncname(self.text, offset)) is None:
            return offset
        if self.text.startswith(":", name.end()):
            name = self._ncname(self.text, name.end() + 1) or name
        return name.end()

    def error(
        self, message: str, offset: int, *, code: str = "XPST0003", hint: str | None = None
    ) -> QueryError:
        return QueryError(code, message, hint=hint)._locate(self.text, offset)

    def unexpected(self, wanted: str, hint: str | None = None) -> QueryError:
        if self.kind == BAD and self.token[0] in "\"'":
            return self.error("this string is never closed", self.start)
        if self.token == "(:":
            return self.error("this comment is never closed", self.start, hint="a comment ends with :)")
        if self.kind == BAD and self.token[0] in ".0123456789":
            return self.error("a number runs into a name", self.start, hint="put a space between them")
        if self.kind == NAME and self.token != self.token.lower() and f"`{self.token.lower()}`" in wanted:
            hint = f"this keyword is written in lower case: {self.token.lower()}"
        found = "the end of the statement" if self.kind == END else f"`{self.token:.40}`"
        if self.kind == BAD and not self.token[0].isprintable():
            found = f"the invisible character U+{ord(self.token[0]):04X}"
            hint = "delete it, or type a plain space; such characters come with text copied from a web page"
        hint = hint or self.hint or _HINTS.get(self.token)
        return self.error(f"expected {wanted}, but found {found}", self.start, hint=hint)

    def _scan(self, offset: int) -> tuple[str, int, int]:
        text = self.text
        while True:
            match = _TOKEN.match(text, offset)
            assert match is not None and match.lastgroup is not None  # its last choice matches anywhere
            kind = match.lastgroup
            start, end = match.span(kind)
            if kind != "comment":
                break
            if (offset := self._comment_end(end)) < 0:
                return BAD, start, end
        if kind == NAME:
            return self._scan_name(start, end)
        if kind == STRING:
            return self._scan_string(start)
        if kind == NUMBER and self._ncname(text, end):
            return BAD, start, end
        if text.startswith("*:", start) and (local := self._ncname(text, end + 1)):
            return WILDCARD, start, local.end()
        return kind, start, end

    def _scan_string(self, start: int) -> tuple[str, int, int]:
        text, end = self.text, start
        quote = text[start]
        while end := text.find(quote, end + 1) + 1:
            if not text.startswith(quote, end):  # a doubled quote stands for itself
                return STRING, start, end
        return BAD, start, start + 1

    def _scan_name(self, start: int, braced_end: int) -> tuple[str, int, int]:
        text = self.text
        if braced_end > start:
            if local := self._ncname(text, braced_end):
                return NAME, start, local.end()
            return (
                (WILDCARD, start, braced_end + 1)
                if text.startswith("*", braced_end)
                else (NAME, start, start + 1)
            )
        end = self.qname_end(start)
        if end == start:
            return (END, start, start) if start >= len(text) else (BAD, start, start + 1)
        if text.startswith(":*", end) and ":" not in text[start:end]:
            return WILDCARD, start, end + 2
        return NAME, start, end

    def _comment_end(self, offset: int) -> int:
        depth = 1
        for mark in _COMMENT_MARK.finditer(self.text, offset):
            depth += 1 if mark[0] == "(:" else -1
            if not depth:
                return mark.end()
        return -1
