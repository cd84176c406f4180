"""The parameters in the URI of a UCA collation."""

from __future__ import annotations

import re
from typing import Any, Final, NamedTuple

import regex

from ....errors import QueryError

GROUPS: Final = ("space", "punct", "symbol", "currency", "digit")
"""The characters that sort before all scripts, in their order."""

_LANGUAGE: Final = r"(?ai)[a-z]{1,8}(-[a-z\d]{1,8})*"
_YES_NO: Final = {"yes": True, "no": False}
_LEVELS: Final = ("primary", "secondary", "tertiary", "quaternary", "identical")
_CHOICES: Final[dict[str, tuple[str, dict[str, Any]]]] = {
    "fallback": ("fallback", _YES_NO),
    "strength": ("strength", {word: n for n, name in enumerate(_LEVELS, 1) for word in (name, str(n))}),
    "maxVariable": ("max_variable", {name: number for number, name in enumerate(GROUPS[:-1])}),
    "alternate": ("alternate", {name: name for name in ("non-ignorable", "shifted", "blanked")}),
    "backwards": ("backwards", _YES_NO),
    "normalization": ("normalization", _YES_NO),
    "caseLevel": ("case_level", _YES_NO),
    "caseFirst": ("case_first", {"upper": "upper", "lower": "lower"}),
    "numeric": ("numeric", _YES_NO),
}


class Parameters(NamedTuple):
    """None leaves a choice to the language. Text is always normalized, which `normalization=no` allows."""

    fallback: bool = True
    lang: str = ""
    version: str | None = None
    strength: int = 3
    max_variable: int = 1  # the last of the `GROUPS` that `alternate` applies to
    alternate: str | None = None
    backwards: bool | None = None
    normalization: bool = False
    case_level: bool = False
    case_first: str | None = None
    numeric: bool = False
    reorder: tuple[str, ...] = ()

    def require_version(self, version: str) -> None:
        if not self.fallback and self.version and not f"{version}.0.0.".startswith(f"{self.version}."):
            raise QueryError("FOCH0002", f"the collation is of UCA {version}, not {self.version}")


def parse(query: str) -> Parameters:
    """Read `name=value;...`. What is not understood is ignored, as specified, unless `fallback=no`."""
    given = {name: value for name, _, value in (part.partition("=") for part in query.split(";") if part)}
    fields: dict[str, Any] = {}
    for name, value in given.items():
        if name in _CHOICES and value in _CHOICES[name][1]:
            fields[_CHOICES[name][0]] = _CHOICES[name][1][value]
        elif name == "version" or (name == "lang" and re.fullmatch(_LANGUAGE, value)):
            fields[name] = value
        elif name == "reorder" and (codes := _reorder_codes(value)):
            fields[name] = codes
        elif given.get("fallback") == "no":
            raise QueryError("FOCH0002", f"{name}={value} is not a parameter of the UCA collation")
    return Parameters(**fields)


def _reorder_codes(text: str) -> tuple[str, ...]:
    codes = [code.lower() if code.lower() in GROUPS else code.title() for code in text.split(",")]
    codes = ["Zzzz" if code == "Others" else code for code in codes]
    are_valid = len(set(codes)) == len(codes) and all(code in GROUPS or _is_script(code) for code in codes)
    return tuple(codes) if are_valid else ()


def _is_script(code: str) -> bool:
    try:
        return bool(re.fullmatch("[A-Za-z]{4}", code) and regex.compile(rf"\p{{Script={code}}}"))
    except regex.error:
        return False
