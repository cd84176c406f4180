"""Whatever a user hands to `load`, as blocks of bytes, with gzip undone."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Final, NamedTuple, Protocol, TypeAlias

from ...errors import NotFoundError, ParseError, StorageError, UsageError
from ..locations import without_password
from .lxml_trees import is_lxml, serialize_lxml

if TYPE_CHECKING:
    from lxml import etree

BLOCK: Final = 1 << 16
_GZIP_MAGIC: Final = b"\x1f\x8b"


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


Source: TypeAlias = (
    "str | os.PathLike[str] | bytes | bytearray | memoryview | Readable | etree._Element | etree._ElementTree"
)
Progress: TypeAlias = Callable[[int, int | None], object]


class Opened(NamedTuple):
    blocks: Iterator[bytes]
    path: str | None  # absolute, if the source is a file
    encoding: str | None = None  # set when the source is no stored text, so that nothing can override it


@contextmanager
def open_source(source: Source, progress: Progress | None = None) -> Iterator[Opened]:
    """Open a source. A file that the caller opened is read from where it stands, and left open."""
    if isinstance(source, str | os.PathLike):
        path = os.fsdecode(source)
        with _open_path(path) as file:
            yield Opened(_blocks(file, progress), os.path.abspath(path))
    elif isinstance(source, bytes | bytearray | memoryview):
        yield Opened(_blocks(io.BytesIO(bytes(source)), progress), None)
    elif is_lxml(source):
        yield Opened(_blocks(io.BytesIO(serialize_lxml(source)), progress), None, "utf-8")
    elif callable(getattr(source, "read", None)):
        name = getattr(source, "name", None)
        is_file = isinstance(name, str | os.PathLike) and os.path.isfile(name)
        yield Opened(_blocks(source, progress), os.path.abspath(str(name)) if is_file else None)
    else:
        raise UsageError(
            f"cannot read XML from a value of type {type(source).__name__}; "
            "give a path, bytes, a binary file, or an lxml tree or element"
        )


def file_name_of(source: Source) -> str:
    """Return the name of a source's file, or "" if it has none."""
    path = source if isinstance(source, str | os.PathLike) else getattr(source, "name", "")
    return os.fsdecode(path) if isinstance(path, str | os.PathLike) else ""


def _open_path(path: str) -> io.BufferedReader:
    try:
        return open(path, "rb")
    except (OSError, ValueError) as error:
        if path.lstrip("\ufeff \t\r\n").startswith("<"):
            raise NotFoundError(
                f"no such file: {path[:40]!r}. A str is always a path; to load XML text, pass text.encode()"
            ) from None
        if os.path.isdir(path):
            raise UsageError(f"{path!r} is a folder; load each file in it as a document") from None
        if isinstance(error, FileNotFoundError | NotADirectoryError | ValueError):
            hint = ". URLs are not fetched; download the file first" if "://" in path else ""
            raise NotFoundError(f"no such file: {without_password(path)!r}{hint}") from None
        raise StorageError(f"cannot open {path[:300]!r}: {error.strerror}") from None


class _Counted:
    """A binary file that counts what was read, and turns its faults into ours."""

    def __init__(self, file: Any) -> None:
        if isinstance(file, io.TextIOBase):
            raise UsageError(_TEXT_MODE)
        self._file = file
        self.done = 0
        self.head = b""
        while len(self.head) < len(_GZIP_MAGIC) and (more := self._next(BLOCK)):
            self.head += more

    def read(self, size: int = BLOCK, /) -> bytes:
        if not self.head:
            return self._next(size)
        data, self.head = self.head[:size], self.head[size:]
        return data

    def _next(self, size: int) -> bytes:
        try:
            data = self._file.read(size)
        except ValueError as error:
            raise UsageError(f"cannot read the source ({error}); pass a file opened with 'rb'") from None
        except Exception as error:
            if _is_gzip_fault(error):
                raise _damaged_gzip(error) from None
            if isinstance(error, OSError):
                raise StorageError(f"cannot read the source: {error}") from error
            raise
        if isinstance(data, str):
            raise UsageError(_TEXT_MODE)
        if not isinstance(data, bytes | bytearray | memoryview):
            raise UsageError("the source's read() gave no bytes; pass a blocking binary file")
        self.done += len(data)
        return bytes(data)


_TEXT_MODE: Final = "the file is open in text mode; open it with 'rb', since XML names its own encoding"


def _remaining(file: Any) -> int | None:
    """Return the bytes left to read, or None where seeking is slow, as in a zipped stream."""
    if not isinstance(getattr(file, "raw", file), io.FileIO | io.BytesIO):
        return None
    try:
        here: int = file.tell()
        end: int = file.seek(0, os.SEEK_END)
        file.seek(here)
    except (OSError, ValueError):
        return None
    return end - here if end > here else None


def _blocks(file: Any, progress: Progress | None) -> Iterator[bytes]:
    total = _remaining(file) if progress else None
    counted: Any = _Counted(file)
    plain = counted
    if counted.head.startswith(_GZIP_MAGIC):
        import gzip

        plain = _Counted(gzip.GzipFile(fileobj=counted, mode="rb"))
    while True:
        block = plain.read()
        if progress:
            progress(counted.done, total)
        if not block:
            return
        yield block


def _is_gzip_fault(error: Exception) -> bool:
    import gzip
    import zlib

    return isinstance(error, gzip.BadGzipFile | zlib.error | EOFError)


def _damaged_gzip(error: Exception) -> ParseError:
    return ParseError(f"the gzip data is damaged or cut short ({error}); fetch or compress the file again")
