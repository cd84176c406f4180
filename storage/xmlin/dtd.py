"""Reading a DOCTYPE with a parser of its own, and flattening it for the content's parser.

Once a DTD has an external part or a parameter entity, expat stops treating undefined entities as errors,
and drops them from attribute values silently. The flat DOCTYPE has neither: it lists only the general
entities and attribute lists that came out. So the content's parser stays strict, at no cost per event.
"""

from __future__ import annotations

import os
import re
from contextlib import suppress
from pyexpat import XML_PARAM_ENTITY_PARSING_ALWAYS
from typing import TYPE_CHECKING, Final, NamedTuple

from ...errors import LimitError, ParseError
from . import faults
from .decoding import decode_xml
from .expansion import Expansion
from .external import Externals, Outside, Unavailable
from .feed import Feed, new_parser
from .id_types import id_types_text
from .placeholders import ENTITY_MARK, Stash, encode_names, has_new_characters, has_new_names
from .sources import open_source

if TYPE_CHECKING:
    from pyexpat import XMLParserType

_QUOTED: Final = str.maketrans({char: f"&#{ord(char)};" for char in '&%"\r'})
_PARAMETER_VALUE: Final = re.compile(r"""(<!ENTITY\s+%\s+[^\s"'<]+\s+)("[^"]*"|'[^']*')""")
_CHARACTER_REFERENCE: Final = re.compile(r"&#(?:x0*([0-9a-fA-F]{3,5})|0*([0-9]{3,6}));")
_REFERENCE: Final = re.compile(r"&([^&;]+);")
_DEFINITION: Final = re.compile(
    r""" ([^ ]+) ((?:NOTATION )?\([^)]*\)|[A-Z]+) (?:#REQUIRED|#IMPLIED|(?:#FIXED )?(?:"[^"]*"|'[^']*'))"""
)
_DEFAULT: Final = re.compile(r""" ([^ ]+) (?:(?:NOTATION )?\([^)]*\)|[A-Z]+) (?:#FIXED )?("[^"]*"|'[^']*')""")

# Replaces a file that is not read. The declarations after it still take effect, and an entity whose
# value includes the file can be recognised.
_UNREAD: Final = "<!--snaxdb: not read-->"
_PROBE: Final = "snaxdb.probe"

# expat refuses a document that grows a hundredfold, and counts external files as growth. Spaces in the
# main input make up for the files, which are real input.
_PADDING_FOR_DTD: Final = 1 << 19
_FILE_BYTES_PER_SPACE: Final = 20


class Part(NamedTuple):
    """A request for a file of a DTD, and its outcome."""

    system_id: str
    base: str | None
    found: str  # the file's path, or else why it was not read
    data: bytes | None


def fetch(externals: Externals, own: str | None, system_id: str, base: str | None) -> Part:
    """Read a file of a DTD. `own` is the document's file, or None for the source."""
    try:
        path = externals.find(system_id, base or own)
    except Unavailable as error:
        return Part(system_id, base, error.message, None)
    with externals.inside(path), open_source(path) as opened:
        return Part(system_id, base, path, b"".join(opened.blocks))


def declaration_in(prolog: str) -> str:
    return prolog[: prolog.find("?>") + 2] if re.match(r"<\?xml\s", prolog) else ""


class Dtd:
    """What a DTD declares. Once it is closed, documents may share it. Without a DOCTYPE it stays empty.

    A `base` is the file in which something was declared, or None for the document's own.
    """

    def __init__(self) -> None:
        self.parts: list[Part] = []  # the files that it asked for
        self.expansion = Expansion()
        self.files: list[tuple[str, str, str | None]] = []  # external entities: name, system id, base
        self.has_new_names = False
        self.has_attribute_lists = False
        self.id_types = ""  # see the module of that name
        self._types: dict[tuple[str, str], str] = {}  # by element and attribute
        self._declarations: list[str] = []
        self._values: dict[str, tuple[int, str]] = {}  # of internal entities, with their declarations' places
        self._lengths: dict[str, int | None] = dict.fromkeys(("amp", "lt", "gt", "quot", "apos"), 1)
        self._flat: dict[bool, str] = {}
        self._attribute_list: list[str] = []
        self._remedy: str | None = None  # for the first part of the DTD that was not read
        self._outside: dict[str, ParseError] = {}  # the first refusal for each folder
        self._last_entity = ""
        self._skipped = False  # whether an undefined parameter entity was met between declarations
        self._feeds: list[Feed] = []
        self._restore = Stash().restore

    def read(self, before: str, doctype: str, externals: Externals, own: str | None) -> None:
        """Read the DOCTYPE that follows the text `before`, in the file `own` or else in the source."""
        self._externals, self._own = externals, own
        parser = new_parser()
        parser.SetParamEntityParsing(XML_PARAM_ENTITY_PARSING_ALWAYS)
        parser.EntityDeclHandler = self._entity
        parser.DefaultHandlerExpand = self._token
        parser.ExternalEntityRefHandler = self._external
        feed = Feed(parser, self.undefined)
        self._feeds.append(feed)
        feed.inject(declaration_in(before) + " " * (externals.allowed * _PADDING_FOR_DTD), before)
        try:
            feed.write(doctype, _encode_declarations(doctype))
        except (ParseError, LimitError):
            self._refuse_outside()  # what was left out may be the cause
            raise

    def _refuse_outside(self) -> None:
        """Raise ParseError if parts lay in folders that were not named, and list all of those folders."""
        if self._outside:
            first, others = next(iter(self._outside.values())), [*self._outside][1:]
            more = f". The DTD also needs {' and '.join(map(repr, others))}" if others else ""
            raise ParseError(first.message + more, first.line, first.column) from None

    def close(self) -> None:
        """Finish the DOCTYPE, making sure that expat has seen its end too."""
        feed = self._feeds[0]
        try:
            feed.finish(f"<{_PROBE}/>")
        except (ParseError, LimitError):
            self._refuse_outside()
            raise
        self._refuse_outside()
        if self._last_entity and not self._skipped:
            self._check_last_entity(feed)
        self._feeds.clear()
        del self._externals
        self.expansion.close()
        self.id_types = id_types_text(self._types)

    def flat(self, *, marked: bool) -> str:
        """Return the flat DOCTYPE. If `marked`, instructions enclose the value of each entity with markup."""
        if marked not in self._flat:
            self._flat[marked] = self._flatten(marked)
        return self._flat[marked]

    def _flatten(self, marked: bool) -> str:
        declarations = self._declarations.copy()
        for name, (at, value) in self._values.items() if marked else ():
            if self.plain_length(name) is None:
                declarations[at] = (
                    f"<!ENTITY {name} {_quoted(f'<?{ENTITY_MARK}?>{value}<?{ENTITY_MARK} /?>')}>"
                )
        return f"<!DOCTYPE flat [{''.join(declarations)}]>"

    def plain_length(self, name: str) -> int | None:
        """Return the length of an entity's expansion, or None if it holds markup or is in another file."""
        if name not in self._lengths:
            value = self._values[name][1] if name in self._values else "<"
            used = [] if "<" in value else _REFERENCE.findall(value)
            lengths = [1 if other.startswith("#") else self.plain_length(other) for other in used]
            is_plain = "<" not in value and None not in lengths
            self._lengths[name] = (
                len(_REFERENCE.sub("", value)) + sum(filter(None, lengths)) if is_plain else None
            )
        return self._lengths[name]

    def padding(self, externals: Externals, own: str | None) -> int:
        """Return how many spaces to inject, so that expat counts the external entities as input."""
        paths = set()
        for _, system_id, base in self.files:
            with suppress(ParseError):
                paths.add(externals.find(system_id, base or own))
        return sum(map(os.path.getsize, paths)) // _FILE_BYTES_PER_SPACE

    def file_bytes(self) -> int:
        return sum(len(part.data or b"") for part in self.parts)

    def undefined(self, names: list[str]) -> str:
        return faults.undefined_entity(self.expansion.first_undefined(names), self._remedy)

    def _check_last_entity(self, feed: Feed) -> None:
        """Raise ParseError if the last entity's value uses an undefined parameter entity.

        expat silently cuts such a value short and ignores later entities, which a probe detects.
        """
        name = self._last_entity
        feed.parser.ExternalEntityParserCreate(None, "utf-8").Parse(f'<!ENTITY % {_PROBE} "">', True)
        if self._last_entity == name:
            raise feed.position.error(
                f"the value of the entity {name!r} uses a parameter entity that is not defined; "
                f"{self._remedy or 'declare it before its use'}"
            )

    def _entity(
        self,
        name: str,
        is_parameter: bool,
        value: str | None,
        base: str | None,
        system_id: str | None,
        _public_id: str | None,
        notation: str | None,
    ) -> None:
        name, value = self._restore(name), value and self._restore(value)
        self._last_entity = name
        try:
            self.expansion.declare_entity(("%" if is_parameter else "&") + name, value)
        except ParseError as error:
            raise self._feeds[-1].here().error(error.message) from None
        if is_parameter or _UNREAD in (value or ""):
            return
        self.has_new_names |= has_new_characters(name) or has_new_names(value or "")
        if value is not None:
            definition = _quoted(value)
            self._values.setdefault(name, (len(self._declarations), value))
        elif notation:
            definition = 'SYSTEM "" NDATA unparsed'
        else:
            definition = f'SYSTEM "{len(self.files)}"'
            self.files.append((name, self._restore(system_id or ""), base))
        self._declarations.append(f"<!ENTITY {name} {definition}>")

    def _token(self, token: str) -> None:
        """Collect attribute lists as written: expat's own report has already lost undefined entities."""
        tokens = self._attribute_list
        if token.startswith("%") and token.endswith(";"):
            missing = f"the parameter entity {self._restore(token)} is not defined"
            if tokens:
                raise (
                    self._feeds[-1].here().error(f"{missing}; {self._remedy or 'declare it before its use'}")
                )
            self._skipped = True
            self._remedy = self._remedy or f"{missing}, and entities that are declared after it do not count"
        elif (tokens or token == "<!ATTLIST") and not token.isspace():
            tokens.append(self._restore(token))
            if token == ">":
                self._declare_attributes(tokens)
                tokens.clear()

    def _declare_attributes(self, tokens: list[str]) -> None:
        declaration = " ".join(tokens)
        self._declarations.append(declaration)
        self.has_attribute_lists = True
        self.has_new_names |= has_new_characters(declaration)
        for attribute, kind in _DEFINITION.findall(declaration, len(f"<!ATTLIST {tokens[1]}")):
            self._types.setdefault((tokens[1], attribute), kind)  # the first declaration is binding
        defaults = "".join(map("".join, _DEFAULT.findall(declaration)))
        self.expansion.declare_defaults(tokens[1], defaults)

    def _external(
        self, _context: str | None, base: str | None, system_id: str | None, _public: object
    ) -> int:
        outer = self._feeds[-1]
        parser = outer.parser.ExternalEntityParserCreate(None, "utf-8")
        try:
            self.parts.append(part := fetch(self._externals, self._own, self._restore(system_id or ""), base))
            if part.data is None:
                self._remedy = self._remedy or part.found
                parser.Parse(_UNREAD, True)
            else:
                self._read_file(parser, part.found, part.data)
        except Outside as error:  # go on without it, to find the other folders that are needed
            self._outside.setdefault(error.folder, self._feeds[0].here().error(error.message))
            parser.Parse(_UNREAD, True)
        except ParseError as error:
            raise outer.here().error(error.message) from None
        return 1

    def _read_file(self, parser: XMLParserType, path: str, data: bytes) -> None:
        parser.SetBase(path)
        feed = Feed(parser, self.undefined)
        self._feeds.append(feed)
        with self._externals.inside(path):
            texts = decode_xml(iter([data]), fallback=self._externals.encoding)
            # expat crashes on a file of no bytes inside an entity's value.
            text = "".join(texts) or '<?xml version="1.0" encoding="utf-8"?>'
            feed.write(text, _encode_declarations(text))
            feed.finish()
        self._feeds.pop()


def _quoted(value: str) -> str:
    return f'"{value.translate(_QUOTED)}"'


def _encode_declarations(text: str) -> str:
    """Put placeholders in a DTD, also for character references in parameter entities: those may be names."""

    def character(reference: re.Match[str]) -> str:
        char = chr(int(reference[1], 16) if reference[1] else int(reference[2]))
        return char if has_new_characters(char) else reference[0]

    def declaration(found: re.Match[str]) -> str:
        return found[1] + _CHARACTER_REFERENCE.sub(character, found[2])

    return encode_names(_PARAMETER_VALUE.sub(declaration, text))
