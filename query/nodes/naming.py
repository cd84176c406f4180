"""Names that are computed at run time, for constructors and for `rename`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any
from zlib import crc32

from ...errors import QueryError
from ...storage.model import XML_URI, Name
from ..syntax.names import misuses_xml
from ..values import STRINGS, AnyURI, QName, describe, one_atom, optional_atom
from ..values.lexical import WHITESPACE, collapse, is_ncname, split_qname


def element_name(value: list[Any], namespaces: Mapping[str, str]) -> Name:
    return checked_element_name(_qname(value, namespaces, namespaces.get("", "")))


def attribute_name(value: list[Any], namespaces: Mapping[str, str]) -> Name:
    return checked_attribute_name(_qname(value, namespaces, ""))


def checked_element_name(name: Name) -> Name:
    if misuses_xml(name.prefix, name.uri):
        raise QueryError("XQDY0096", f"an element cannot be named {name} in the namespace {name.uri!r}")
    return name


def checked_attribute_name(name: Name) -> Name:
    """The name, with a prefix if it has a namespace."""
    if name.uri and not name.prefix:
        name = name._replace(prefix="xml" if name.uri == XML_URI else invented_prefix(name.uri))
    if name[:2] == ("", "xmlns") or misuses_xml(name.prefix, name.uri):
        raise QueryError(
            "XQDY0044",
            f"an attribute cannot be named {name} in the namespace {name.uri!r}",
            hint='declare a namespace with a constructor such as namespace p { "uri" }',
        )
    return name


def invented_prefix(uri: str) -> str:
    # It depends on the URI, so that attributes made apart do not clash when they meet on one element.
    return f"ns{crc32(uri.encode()) % 100_000}"


def pi_target(value: list[Any]) -> Name:
    target = _text(one_atom(value, "a name"), "the target of a processing instruction")
    if not is_ncname(target):
        raise QueryError("XQDY0041", f"{target!r} is not a valid target for a processing instruction")
    if target.lower() == "xml":
        raise QueryError("XQDY0064", f"a processing instruction cannot be named {target!r}")
    return Name("", target)


def namespace_prefix(value: list[Any]) -> str:
    atom = optional_atom(value, "a namespace prefix")
    prefix = "" if atom is None else _text(atom, "a namespace prefix")
    if prefix and not is_ncname(prefix):
        raise QueryError("XQDY0074", f"{prefix!r} is not a valid namespace prefix")
    return prefix


def _text(atom: Any, role: str) -> str:
    if type(atom) not in STRINGS or type(atom) is AnyURI:
        raise QueryError("XPTY0004", f"{role} cannot be {describe(atom)}")
    return str(atom).strip(WHITESPACE)


def _qname(value: list[Any], namespaces: Mapping[str, str], default: str) -> Name:
    atom = one_atom(value, "a name")
    if isinstance(atom, QName):
        return atom.name
    text = _text(atom, "a name")
    if text.startswith("Q{"):
        uri, _, local = text[2:].partition("}")
        if is_ncname(local) and "{" not in uri:
            return Name(collapse(uri), local)
    if (parts := split_qname(text)) is None:
        raise QueryError("XQDY0074", f"{text!r} is not a valid name")
    prefix, local = parts
    if prefix and prefix not in namespaces:
        raise QueryError("XQDY0074", f"the prefix of the name {text!r} is not declared")
    return Name(namespaces[prefix] if prefix else default, local, prefix)
