"""The grammar of the prolog: the declarations before a statement's body."""

from __future__ import annotations

import re
import unicodedata
from typing import Final

from ...storage.model import XML_URI, Name
from . import tree
from .names import OUTPUT_URI, RESERVED_URIS, SERIALIZATION_PARAMETERS, XQUERY_URI, misuses_xml
from .reader import TokenReader
from .signatures import RESERVED_FUNCTION_NAMES, annotation_list, declared_type, item_type, parameters

# Each setting with the error for declaring it twice.
_SETTINGS: Final = {
    "boundary-space": "XQST0068",
    "base-uri": "XQST0032",
    "construction": "XQST0067",
    "ordering": "XQST0065",
    "copy-namespaces": "XQST0055",
    "revalidation": "XUST0003",
    "default collation": "XQST0038",
    "default order": "XQST0069",
    "default element": "XQST0066",
    "default function": "XQST0066",
}
_SETUP: Final = frozenset({*_SETTINGS, "default", "namespace", "decimal-format"})
_DEFINITIONS: Final = ("variable", "function", "updating", "%", "context", "option")
_OPENINGS: Final = {"declare": {*_SETUP, *_DEFINITIONS, "ft-option"}, "import": {"module", "schema"}}

_PICTURE_CHARACTERS: Final = {
    "decimal-separator": ".",
    "grouping-separator": ",",
    "exponent-separator": "e",
    "percent": "%",
    "per-mille": "\u2030",
    "zero-digit": "0",
    "digit": "#",
    "pattern-separator": ";",
}
_FORMAT_PROPERTIES: Final = (*_PICTURE_CHARACTERS, "minus-sign", "infinity", "NaN")


class Prolog:
    """Reads the declarations, which change the reader's static context or are kept for the module."""

    def __init__(self, r: TokenReader) -> None:
        self._r = r
        self._seen: set[object] = set()
        self._variables: list[tree.VariableDecl] = []
        self._functions: list[tree.FunctionDecl] = []
        self._context_item: tree.ContextItemDecl | None = None
        self._collation: str | None = None
        self._preserve = self._inherit = True
        self._formats: dict[tuple[str, str] | None, dict[str, str]] = {}
        self._output: dict[str, str] = {}
        self._imports: list[tree.Import] = []
        self._target: str | None = None
        self._own_prefix: str | None = None

    def read(self, *, is_library: bool) -> None:
        r = self._r
        _version(r)
        if is_library:
            self._module_declaration()
        elif r.token == "module" and r.peek() == "namespace":
            hint = "store it with put_module() or `snaxdb module put`, and import it"
            raise r.error("this is a library module, which cannot be run by itself", r.start, hint=hint)
        defining = False
        while r.token in _OPENINGS:
            offset, following = r.start, r.peek()
            if following not in _OPENINGS[r.token]:
                return
            word = r.advance()
            if r.accept("ft-option"):
                from .fulltext import match_options

                r.text_options = {**r.text_options, **match_options(r)}
            elif following in _DEFINITIONS:
                defining = True
                self._definition(offset)
            elif defining:
                raise r.error(
                    f"`{word} {following}` must come before variables, functions and options", offset
                )
            elif word == "import":
                self._import(offset)
            else:
                self._setup(offset)
            r.expect(";", hint="each declaration ends with a semicolon")

    def module(self, body: tree.Expr) -> tree.Module:
        return tree.Module(
            offset=0,
            text=self._r.text,
            body=body,
            variables=tuple(self._variables),
            functions=tuple(self._functions),
            context_item=self._context_item,
            namespaces=self._r.namespaces,
            default_collation=self._collation,
            base_uri=self._r.base_uri,
            preserve_namespaces=self._preserve,
            inherit_namespaces=self._inherit,
            decimal_formats=self._formats,
            output=self._output,
            imports=tuple(self._imports),
            target=self._target,
        )

    def _once(self, key: object, what: str, code: str, offset: int) -> None:
        if (code, key) in self._seen:
            self._r.report(code, f"{what} is declared twice", offset)
        self._seen.add((code, key))

    def _module_declaration(self) -> None:
        r = self._r
        offset = r.start
        r.expect("module", hint='a library module starts with: module namespace prefix = "URI";')
        r.expect("namespace")
        self._own_prefix = r.ncname()
        r.expect("=")
        self._target = self._target_namespace(offset)
        self._bind(self._own_prefix, self._target, offset)
        r.expect(";", hint="each declaration ends with a semicolon")

    def _import(self, offset: int) -> None:
        r = self._r
        if r.advance() == "schema":
            raise r.error("schemas are not supported", offset, code="XQST0009")
        prefix = None
        if r.accept("namespace"):
            prefix = r.ncname()
            r.expect("=")
        namespace = self._target_namespace(offset)
        if any(earlier.namespace == namespace for earlier in self._imports):
            r.report("XQST0047", f"{namespace!r} is imported twice", offset)
        if prefix is not None and (prefix, namespace) != (self._own_prefix, self._target):
            self._bind(prefix, namespace, offset)
        hints = r.separated(TokenReader.uri) if r.accept("at") else ()
        self._imports.append(tree.Import(offset, namespace, hints))

    def _target_namespace(self, offset: int) -> str:
        if not (uri := self._r.uri()):  # at once, since each use of its prefix would be another error
            raise self._r.error("a module's namespace cannot be empty", offset, code="XQST0088")
        return uri

    def _setup(self, offset: int) -> None:
        r = self._r
        word = r.advance()
        if word == "default":
            word += " " + r.expect("element", "function", "collation", "order", "decimal-format")
        if word == "namespace":
            self._namespace(offset)
        elif word.endswith("decimal-format"):
            name = None if word.startswith("default") else r.name()[:2]
            self._once(name, "this decimal format", "XQST0111", offset)
            self._formats[name] = _decimal_format(r, offset)
        else:
            self._once(word, f"`{word}`", _SETTINGS[word], offset)
            self._setting(word, offset)

    def _namespace(self, offset: int) -> None:
        r = self._r
        prefix = r.ncname()
        r.expect("=")
        self._bind(prefix, r.uri(), offset)

    def _bind(self, prefix: str, uri: str, offset: int) -> None:
        r = self._r
        if uri == XML_URI or misuses_xml(prefix, uri):
            r.report("XQST0070", f"the prefix {prefix!r} cannot be bound to {uri!r}", offset)
        self._once(prefix, f"the prefix `{prefix}`", "XQST0033", offset)
        r.bind({prefix: uri})

    def _setting(self, word: str, offset: int) -> None:
        r = self._r
        match word:
            case "boundary-space":
                r.preserve_space = r.expect("preserve", "strip") == "preserve"
            case "base-uri":
                r.base_uri = r.uri()
            case "construction":
                r.expect("preserve", "strip")
            case "ordering":
                r.expect("ordered", "unordered")
            case "copy-namespaces":
                self._preserve = r.expect("preserve", "no-preserve") == "preserve"
                r.expect(",")
                self._inherit = r.expect("inherit", "no-inherit") == "inherit"
            case "revalidation":
                if r.expect("strict", "lax", "skip") != "skip":
                    r.report("XUST0026", "revalidation needs a schema, and schemas are not supported", offset)
            case "default collation":
                self._collation = r.collation()
            case "default order":
                r.expect("empty")
                r.empty_greatest = r.expect("greatest", "least") == "greatest"
            case _:
                r.expect("namespace")
                if misuses_xml("", uri := r.uri()):
                    r.report("XQST0070", f"{uri} cannot be a default namespace", offset)
                if word == "default element":
                    r.bind({"": uri})
                else:
                    r.function_uri = uri

    def _definition(self, offset: int) -> None:
        r = self._r
        if r.accept("option"):
            self._option(offset)
        elif r.accept("context"):
            r.expect("item")
            self._once(None, "the context item", "XQST0099", offset)
            declared = tree.SequenceType(r.start, item_type(r)) if r.accept("as") else None
            self._context_item = tree.ContextItemDecl(offset, declared, *_initial_value(r))
            if self._target is not None and self._context_item.value is not None:
                r.report("XQST0113", "a library module cannot give the context item a value", offset)
        else:
            known = annotation_list(r)
            if r.accept("updating"):
                known += ["updating", *annotation_list(r)]
            is_function = r.expect("variable", "function") == "function"
            if known.count("public") + known.count("private") > 1:
                r.report(
                    "XQST0106" if is_function else "XQST0116", "say %public or %private only once", offset
                )
            if (changes := known.count("updating") + known.count("simple")) > is_function:
                code = "XUST0033" if is_function else "XUST0032"
                r.report(code, f"{changes} of %updating and %simple are too many here", offset)
            if is_function:
                self._function("updating" in known, "private" in known)
            else:
                self._variable("private" in known)

    def _option(self, offset: int) -> None:
        r = self._r
        name, value = r.name(XQUERY_URI), r.string()
        if name.uri == OUTPUT_URI:
            if self._target is not None:
                r.report("XQST0108", "only a statement can declare output options, not a module", offset)
            elif name.local == "parameter-document":
                r.report("XQST0119", "a statement cannot read a parameter document", offset)
            elif name.local not in SERIALIZATION_PARAMETERS or name.local == "use-character-maps":
                r.report("XQST0109", f"{name} cannot be declared as a serialization parameter", offset)
            self._once(name.local, f"the option {name}", "XQST0110", offset)
            self._output[name.local] = value

    def _require_target(self, name: Name, shown: str, offset: int) -> None:
        if self._target not in (None, name.uri):
            hint = f"name it {self._own_prefix}:{name.local}"
            self._r.report("XQST0048", f"{shown} is not in the module's namespace", offset, hint)

    def _variable(self, private: bool) -> None:
        r = self._r
        offset, name = r.start, r.variable()
        self._once(name[:2], f"the variable ${name}", "XQST0049", offset)
        self._require_target(name, f"the variable ${name}", offset)
        self._variables.append(tree.VariableDecl(offset, name, declared_type(r), *_initial_value(r), private))

    def _function(self, updating: bool, private: bool) -> None:
        r = self._r
        offset = r.start
        if r.token in RESERVED_FUNCTION_NAMES:
            raise r.error(f"a function cannot be named `{r.token}`", offset)
        name = r.name(r.function_uri)
        hint = f"name it {self._own_prefix or 'local'}:{name.local}"
        if not name.uri:
            r.report("XQST0060", f"the function {name} is in no namespace", offset, hint)
        elif name.uri in RESERVED_URIS:
            r.report("XQST0045", f"the function {name} is in a reserved namespace", offset, hint)
        self._require_target(name, f"the function {name}", offset)
        signature, result = parameters(r), declared_type(r)
        self._once((name[:2], len(signature)), f"the function {name}#{len(signature)}", "XQST0034", offset)
        if updating and result:
            r.report(
                "XUST0028", "an updating function has no result, so it cannot have a result type", offset
            )
        body = None if r.accept("external") else r.enclosed()
        if updating and body is None:
            r.report("XPST0017", f"{name} is external, and an external function cannot update", offset)
        self._functions.append(tree.FunctionDecl(offset, name, signature, result, body, updating, private))


def _version(r: TokenReader) -> None:
    if r.token != "xquery" or r.peek() not in ("version", "encoding"):
        return
    offset = r.start
    r.advance()
    if r.accept("version") and (version := r.string()) not in ("1.0", "3.0", "3.1"):
        r.report("XQST0031", f"XQuery {version} is not supported", offset, "versions 1.0, 3.0 and 3.1 are")
    if r.accept("encoding") and not re.fullmatch(r"[A-Za-z][-A-Za-z0-9._]*", encoding := r.string()):
        r.report("XQST0087", f"{encoding!r} is not the name of an encoding", offset)
    r.expect(";")


def _initial_value(r: TokenReader) -> tuple[tree.Expr | None, bool]:
    """The value or default, and whether it is external."""
    external = r.expect(":=", "external") == "external"
    return r.single() if not external or r.accept(":=") else None, external


def _decimal_format(r: TokenReader, offset: int) -> dict[str, str]:
    properties: dict[str, str] = {}
    while r.token in _FORMAT_PROPERTIES:
        at, name = r.start, r.advance()
        r.expect("=")
        value = r.string()
        if name in properties:
            r.report("XQST0114", f"{name} is given twice", at)
        if name not in ("infinity", "NaN") and len(value) != 1:
            r.report("XQST0097", f"{name} must be one character", at)
        elif name == "zero-digit" and unicodedata.decimal(value, None) != 0:
            r.report("XQST0097", "zero-digit must be a digit with the value zero", at)
        else:
            properties[name] = value
    used = [properties.get(name, default) for name, default in _PICTURE_CHARACTERS.items()]
    used += [chr(ord(properties.get("zero-digit", "0")) + digit) for digit in range(1, 10)]
    if len(set(used)) < len(used):
        r.report("XQST0098", "this decimal format gives one character two roles", offset)
    return properties
