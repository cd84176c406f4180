"""Finds the files that a document names: in the source's own folder, in `dtd_path`, and nowhere else."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Final

from ...errors import LimitError, ParseError
from .decoding import decode_xml
from .expansion import MAX_NESTING, Budget
from .sources import open_source

_URL: Final = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:|//")
_NAME_A_FOLDER: Final = "dtd_path= (--dtd-path in a command)"
_MATCHED_SEGMENTS: Final = 8


class Unavailable(ParseError):
    """A refusal or failure to read a file, which is an error only if the content needs the file."""


class Outside(ParseError):
    """A refusal to read a file in `folder`, which the user has not named."""

    folder = ""


@dataclass
class Externals:
    """What one load may read besides its source, and what it has read."""

    allowed: bool = False  # whether DTDs and entities are read
    folder: str | None = None
    encoding: str | None = None
    dtd_path: Sequence[str] = ()
    budget: Budget = field(default_factory=Budget)
    _depth: int = 0
    _files_read: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._shared = [os.path.realpath(folder) for folder in self.dtd_path]
        self._own: str | None = None

    def find(self, system_id: str, base: str | None) -> str:
        """Resolve a DTD or an entity that is named in the file `base`, or in the source if that is None."""
        if self.allowed:
            return self.locate(system_id, base)
        if _URL.match(system_id) or system_id.startswith(("../", "/")):
            raise Unavailable(f"to read {system_id!r}, name a folder that holds it with {_NAME_A_FOLDER}")
        raise Unavailable(
            f"pass dtd=True (--dtd in a command) to read {system_id!r} from the source's folder"
        )

    def locate(self, reference: str, base: str | None) -> str:
        """Return the real path that a reference leads to, or else of its namesake in `dtd_path`."""
        from urllib.parse import unquote

        if self._own is None and self.folder is not None:
            self._own = os.path.realpath(self.folder)
        start = os.path.dirname(base) if base else self._own
        is_url, path = _URL.match(reference), None
        relative = unquote(re.split("[?#]", reference)[0] if is_url else reference).replace("\0", "%00")
        if start is not None and not is_url:
            path = _resolved(start, relative)
            if self._may_read(path) and os.path.isfile(path):
                return path
        for namesake in self._namesakes(relative):
            if self._may_read(namesake) and os.path.isfile(namesake):
                return namesake
            if not self._may_read(namesake):
                path = namesake
        remedy = f"name a folder that holds it with {_NAME_A_FOLDER}"
        if path is not None and not self._may_read(path):
            allowed = "the source's folder" + " and those that were named" * bool(self._shared)
            folder = os.path.dirname(path)
            refusal = Outside(f"{reference!r} lies outside {allowed}, in {folder!r}; {remedy}")
            refusal.folder = folder
            raise refusal
        if is_url:
            raise Unavailable(f"{reference!r} is a URL, and nothing is fetched; {remedy}")
        if start is None:
            raise Unavailable(
                f"cannot find {reference!r}, as the source has no folder; load it by its path, or {remedy}"
            )
        raise Unavailable(f"there is no file {reference!r}; put it beside the source, or {remedy}")

    def _may_read(self, path: str) -> bool:
        return any(
            os.path.join(path, "").startswith(os.path.join(root, ""))
            for root in filter(None, [self._own, *self._shared])
        )

    def _namesakes(self, relative: str) -> Iterator[str]:
        """Yield what `dtd_path` has under the end of a path, the longest first: `4.5/a.dtd`, then `a.dtd`."""
        segments: list[str] = []
        for segment in re.split(r"[/\\:]", relative)[-_MATCHED_SEGMENTS:]:
            segments = [] if segment in ("", ".", "..") else [*segments, segment]
        for first in range(len(segments)):
            for folder in self._shared:
                if os.path.lexists(path := os.path.join(folder, *segments[first:])):
                    yield os.path.realpath(path)

    def is_repeated(self, path: str) -> bool:
        """Say whether this load has asked about a file before."""
        was_read = path in self._files_read
        self._files_read.add(path)
        return was_read

    @contextmanager
    def inside(self, path: str) -> Iterator[None]:
        """Count a level of nesting. An error is raised with the file's name and its own line and column."""
        if self._depth >= MAX_NESTING:
            raise LimitError(
                f"external entities or includes are nested deeper than the limit of {MAX_NESTING} levels"
            )
        self._depth += 1
        try:
            yield
        except ParseError as error:
            raise ParseError(f"in {os.path.basename(path)!r}, {error}") from None
        finally:
            self._depth -= 1

    @contextmanager
    def read(self, path: str) -> Iterator[Iterator[str]]:
        """Open an XML file as text, `inside` it."""
        with self.inside(path), open_source(path) as opened:
            yield decode_xml(opened.blocks, fallback=self.encoding)


def _resolved(folder: str, relative: str) -> str:
    path = os.path.abspath(named := os.path.join(folder, relative))
    # To resolve a path on another drive would reach a device, or log in to another machine.
    is_near = os.path.splitdrive(path)[0].lower() == os.path.splitdrive(folder)[0].lower()
    return os.path.realpath(named) if is_near else path
