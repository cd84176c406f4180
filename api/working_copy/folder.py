"""A working copy's files: which have been edited, and replacing those that have not."""

from __future__ import annotations

import os
import stat
import time
from contextlib import suppress
from typing import Final

from ...errors import ExistsError, UsageError
from ...storage import system
from ...storage.xmlin.sources import open_source
from . import names
from .records import FOLDER, Record, Records, State, digest_of, write_file

_TICK: Final = 0.002
_TICKS: Final = 10  # to wait for the file system's clock. With a slower one, new files are read next time too


class Folder:
    """The files of a locked working copy. A `file` is a path within it, with forward slashes."""

    def __init__(self, root: str, records: Records, state: State) -> None:
        self.root = root
        self.records = records
        self.state = state
        self.ignores_case = records.ignores_case()
        self._above = os.path.join(root, "")
        self._unedited: set[str] = set()  # by their `stat`, which `edited` takes only once
        self._hashed = b"", digest_of(b"")

    def path(self, file: str) -> str:
        return self._above + file.replace("/", os.sep)

    def read(self, file: str) -> bytes:
        """Return a file's XML, with gzip undone."""
        if names.is_gzip(file):
            with open_source(self.path(file)) as opened:
                return b"".join(opened.blocks)
        with open(self.path(file), "rb") as stream:
            return stream.read()

    def digest(self, data: bytes) -> str:
        """Return `digest_of` some bytes. An edited file is read several times, but hashed only once."""
        if data != self._hashed[0]:
            self._hashed = data, digest_of(data)
        return self._hashed[1]

    def stat(self, file: str) -> os.stat_result | None:
        """Return None unless there is a regular file."""
        try:
            found = os.stat(self.path(file))
        except (FileNotFoundError, NotADirectoryError):
            return None
        return found if stat.S_ISREG(found.st_mode) else None

    def edited(self) -> dict[str, bytes | None]:
        """Return the known files that differ from their records, with None for one that is gone."""
        found: dict[str, bytes | None] = {}
        for folder in {file.rpartition("/")[0] for file in self.state.files}:
            if link := self.link_on(folder):
                raise UsageError(
                    f"{link} has become a link, which snaxdb does not follow; put the folder back"
                )
        for file, record in self.state.files.items():
            if file in self._unedited:
                continue
            if (status := self.stat(file)) is None:
                found[file] = None
            elif _signature(status) == record.signature:
                self._unedited.add(file)
            else:
                if self.digest(data := self.read(file)) != record.digest:
                    found[file] = data
                self.state.files[file] = record._replace(signature=None)
        return found

    def unknown(self) -> list[str]:
        """Return the XML files that have no record. Hidden entries and other working copies are left out."""
        known = {names.folded(file, self.ignores_case) for file in self.state.files}
        found, pending = [], [""]
        while pending:
            folder = pending.pop()
            with os.scandir(self.path(folder)) as scan:
                entries = list(scan)
            if folder and any(entry.name == FOLDER for entry in entries):
                continue
            for entry in entries:
                file = folder + entry.name
                if entry.name.startswith(".") or file in self.state.files:
                    continue
                if system.is_plain_folder(entry):
                    pending.append(f"{file}/")
                elif entry.is_file() and names.is_xml(entry.path) and not self._is_alias(file, known):
                    found.append(file)
        return sorted(found)

    def _is_alias(self, file: str, known: set[str]) -> bool:
        """Say whether the file system lists a known file under this other spelling."""
        if (key := names.folded(file, self.ignores_case)) not in known:
            return False
        twins = (other for other in self.state.files if names.folded(other, self.ignores_case) == key)
        return any(
            self.stat(other) and os.path.samefile(self.path(other), self.path(file)) for other in twins
        )

    def link_on(self, folder: str) -> str | None:
        """Return the first link or junction on the way to a folder."""
        path = self.root
        for part in filter(None, folder.split("/")):
            above, path = path, os.path.join(path, part)
            if os.path.islink(path) or os.path.dirname(os.path.realpath(path)) != os.path.realpath(above):
                return path
        return None

    def require_room(self, file: str) -> None:
        """Raise unless a new file can be made here without replacing anything or following a link."""
        folder = file.rpartition("/")[0]
        obstacle = self.link_on(folder) or (self.path(file) if os.path.lexists(self.path(file)) else None)
        while folder and not obstacle:
            if os.path.lexists(self.path(folder)) and not os.path.isdir(self.path(folder)):
                obstacle = self.path(folder)
            folder = folder.rpartition("/")[0]
        if obstacle:
            raise ExistsError(
                f"{obstacle} is in the way of the database's {file}, and was never checked in; "
                "move it aside, and check out again"
            )

    def stage(self, number: int, file: str, data: bytes) -> None:
        if names.is_gzip(file):
            import gzip

            data = gzip.compress(data, mtime=0)
        write_file(self.records.staged(number), data, self.stat(file))

    def install(self, incoming: dict[str, Record], outgoing: list[str]) -> list[str]:
        """Rename the staged files into place, and remove others. Returns those that an edit has kept."""
        state, kept, changed = self.state, [], set()
        if incoming:
            system.sync_folder(self.records.path("new"))
            system.sync_folder(self.records.path("base"))
            state.incoming = incoming
            self.records.save(state)
        for file in outgoing:
            if not self._may_replace(file):
                kept.append(file)
                continue
            with suppress(FileNotFoundError):
                os.unlink(self.path(file))
            del state.files[file]
            changed.add(self._prune(file.rpartition("/")[0]))
        for number, file in enumerate(incoming):
            os.makedirs(os.path.dirname(self.path(file)), exist_ok=True)
            if self._may_replace(file):
                system.replace_file(self.records.staged(number), self.path(file))
                changed.update(file[:at] for at, char in enumerate(f"/{file}") if char == "/")
            else:
                kept.append(file)
        for folder in changed:
            with suppress(FileNotFoundError):
                system.sync_folder(self.path(folder))
        self.finish_install()
        return kept

    def finish_install(self) -> None:
        """Record the incoming files that have been renamed into place, before a kill or just now."""
        state = self.state
        former = {record.name: file for file, record in state.files.items()}
        for number, (file, record) in enumerate(state.incoming.items()):
            if not os.path.lexists(self.records.staged(number)):
                state.files.pop(former.get(record.name, file), None)
                state.files[file] = record
        state.incoming = {}

    def _may_replace(self, file: str) -> bool:
        """Look once more, at the last moment, for an edit. The last look is the quickest."""
        record, before = self.state.files.get(file), self.stat(file)
        if record is None or before is None:
            return not os.path.lexists(self.path(file))
        if _signature(before) == record.signature:
            return True
        is_same = self.digest(self.read(file)) == record.digest
        return is_same and (after := self.stat(file)) is not None and _signature(after) == _signature(before)

    def _prune(self, folder: str) -> str:
        """Remove a folder and those above it while they are empty, and return the first that stays."""
        with suppress(OSError):
            while folder:
                os.rmdir(self.path(folder))
                folder = folder.rpartition("/")[0]
        return folder

    def sign(self, edited: set[str]) -> None:
        """Record the `stat` of unedited files, so that they need not be read again.

        A write in the same tick of the file system's clock as the last may leave a `stat` as it is. So a file
        is signed only if that tick was over before it was read.
        """
        files = self.state.files
        found = {
            file: status
            for file, record in files.items()
            if record.signature is None and file not in edited and (status := self.stat(file))
        }
        if not found:
            return
        newest = max(map(_last_write, found.values()))
        for _ in range(_TICKS):
            if (now := self.records.now()) > newest:
                break
            time.sleep(_TICK)
        for file, status in found.items():
            with suppress(OSError):
                if _last_write(status) < now and self.digest(self.read(file)) == files[file].digest:
                    files[file] = files[file]._replace(signature=_signature(status))


def _last_write(status: os.stat_result) -> int:
    return max(status.st_mtime_ns, status.st_ctime_ns)


def _signature(status: os.stat_result) -> list[int]:
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]
