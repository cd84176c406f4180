"""A working copy's own records, in `.snaxdb`.

    state.json   the prefix, the options, and for each file its document and its base
    base/        each file as it was at its base, by digest, for when the store no longer has that state
    new/         files that are about to be renamed into the folder
    lock         held by the checkout or checkin at work; its time is the file system's clock

The state is replaced whole, and announces each step before it is taken. So after a kill it is known what may
have happened, and there is evidence of whether it did: a token in the log, or a file missing from `new/`.
"""

from __future__ import annotations

import json
import os
import shutil
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any, Final, NamedTuple

from ...errors import BusyError, CorruptionError, StorageError, UsageError
from ...storage import system

FOLDER: Final = ".snaxdb"
_VERSION: Final = 1


class Record(NamedTuple):
    """What a file was when it was last written or checked in."""

    name: str  # of its document
    digest: str  # of its bytes; empty if they are not known
    commit: int
    is_stored: bool = True  # whether the document was just that after the commit, with no other's edits
    signature: list[int] | None = None  # of its `stat`, if any later write must change that


class Pending(NamedTuple):
    """A commit that may have been made."""

    token: str
    after: int
    files: dict[str, Record | None]  # their records if it was; None for one that it removes


@dataclass
class State:
    prefix: str = ""
    options: dict[str, Any] = field(default_factory=dict)  # for parsing
    seen: list[int] = field(
        default_factory=list
    )  # a commit and its time, which tell the database from others
    files: dict[str, Record] = field(default_factory=dict)  # by path, with forward slashes
    pending: Pending | None = None
    incoming: dict[str, Record] = field(default_factory=dict)  # in the order of their numbers in `new/`


def digest_of(data: bytes) -> str:
    return sha256(data).hexdigest()[:32]


class Records:
    """The records of one folder. As a context manager it holds their lock."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._saved = b""

    def path(self, *parts: str) -> str:
        return os.path.join(self._folder, FOLDER, *parts)

    @property
    def exist(self) -> bool:
        return bool(self._saved)

    def __enter__(self) -> Records:
        for folder in self.path(), self.path("base"), self.path("new"):
            if os.path.islink(folder.rstrip(os.sep)):
                raise UsageError(f"{folder} is a link, and snaxdb writes nothing outside {self._folder}")
            os.makedirs(folder, exist_ok=True)
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0)
        self._lock = system.open_file(self.path("lock"), flags, 0o666)
        if not system.flock(self._lock, shared=False):
            os.close(self._lock)
            raise BusyError(f"another checkout or checkin is at work in {self._folder}; wait for it to end")
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._lock)
        if not os.path.lexists(self.path("state.json")):  # the folder has not become a working copy
            shutil.rmtree(self.path(), ignore_errors=True)

    def now(self) -> int:
        """Return the time that the file system would give a write."""
        system.write_at(self._lock, b"\n", 0)
        return os.fstat(self._lock).st_mtime_ns

    def ignores_case(self) -> bool:
        return os.path.lexists(self.path("LOCK"))

    def read(self) -> State:
        try:
            with open(self.path("state.json"), "rb") as file:
                self._saved = file.read()
        except FileNotFoundError:
            return State()
        try:
            fields = json.loads(self._saved)
            if fields.pop("version") > _VERSION:
                raise StorageError(f"a newer snaxdb has written {self.path()}; upgrade to use this folder")
            state = State(**fields)
            state.files, state.incoming = _checked(state.files), _checked(state.incoming)
            if state.pending:
                token, after, files = state.pending
                state.pending = Pending(token, after, dict.fromkeys(files) | _checked(files))
            return state
        except (ValueError, TypeError, LookupError, AttributeError):
            raise CorruptionError(
                f"{self.path('state.json')} is damaged; check out a new folder, and copy your edits to it"
            ) from None

    def save(self, state: State) -> None:
        data = json.dumps({"version": _VERSION, **vars(state)}).encode()
        if data != self._saved:
            if not self._saved:
                write_file(self.path(".gitignore"), b"*\n")
            write_file(self.path("state.new"), data)
            system.replace_file(self.path("state.new"), self.path("state.json"))
            system.sync_folder(self.path())
            self._saved = data

    def staged(self, number: int) -> str:
        return self.path("new", str(number))

    def keep_base(self, digest: str, data: bytes, *, is_edited: bool) -> None:
        """Keep a file's base. That of a file in work is soon replaced, so it is not worth compressing."""
        write_file(self.path("base", "new"), zlib.compress(data, 0 if is_edited else 1))
        system.replace_file(self.path("base", "new"), self.path("base", digest))

    def base(self, digest: str) -> bytes | None:
        with suppress(OSError, zlib.error), open(self.path("base", digest), "rb") as file:
            data = zlib.decompress(file.read())
            return data if digest_of(data) == digest else None
        return None

    def tidy(self, state: State) -> None:
        """Remove what a saved state, with no step under way, does not need."""
        needed = {record.digest for record in state.files.values()}
        for folder in "base", "new":
            for name in os.listdir(self.path(folder)):
                if name not in needed:
                    os.unlink(self.path(folder, name))


def write_file(path: str, data: bytes, like: os.stat_result | None = None) -> None:
    """Write a new file to the disk, in the place of any that has its name, perhaps with another's mode."""
    with suppress(FileNotFoundError):
        os.unlink(path)
    with open(path, "xb") as file:
        if like:
            system.copy_access(file.fileno(), like, like.st_mode & 0o777)
        file.write(data)
        file.flush()
        system.sync_file(file.fileno())


def _checked(stored: dict[str, Any]) -> dict[str, Record]:
    """Decode records, which may have come with the folder from anywhere."""
    records = {file: Record(*fields) for file, fields in stored.items() if fields is not None}
    for file, record in records.items():
        parts = file.replace(os.sep, "/").split("/")
        if any(part[:1] in ("", ".") or os.path.splitdrive(part)[0] for part in parts) or "\0" in file:
            raise ValueError(file)
        if [type(each) for each in record[:4]] != [str, str, int, bool] or record.digest.strip(
            "0123456789abcdef"
        ):
            raise ValueError(record)
    return records
