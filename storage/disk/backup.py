"""An online, compact copy of a store. It has no data file until it is whole and synced."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from ...errors import ExistsError, StorageError
from .. import system
from ..backend import Item
from .filelocks import DATA_FILE
from .folder import PARTIAL_BACKUP, make_folder
from .kv import LmdbStore, create_file


def backup(kv: LmdbStore, folder: str) -> None:
    """Copy a store to a new or empty folder, with its owner and permissions as far as this user may."""
    with _new_data_file(folder) as new:
        source, data = os.stat(kv.folder), os.stat(os.path.join(kv.folder, DATA_FILE))
        if not os.path.isdir(folder):
            make_folder(folder)
            system.copy_access(folder, source, stat.S_IMODE(source.st_mode) | 0o700)
        with open(new, "xb", opener=lambda path, flags: system.open_file(path, flags, 0o600)) as file:
            system.copy_access(file.fileno(), data, data.st_mode & 0o666)
            kv.copy(file.fileno())
            system.sync_file(file.fileno())


def write_all(folder: str, items: Iterable[Item], /) -> None:
    """Create a store in a new or empty folder, from the records of another kind of store."""
    with _new_data_file(folder) as new:
        make_folder(folder)
        create_file(new, items)


@contextmanager
def _new_data_file(folder: str) -> Iterator[str]:
    """Give the path of a file to write and sync, which then becomes the folder's data file."""
    new = os.path.join(folder, PARTIAL_BACKUP)
    try:
        if os.path.lexists(folder) and (
            not os.path.isdir(folder) or set(os.listdir(folder)) - {PARTIAL_BACKUP}
        ):
            raise ExistsError(f"{folder} is there already; back up to a new or empty folder")
        with suppress(FileNotFoundError):
            os.unlink(new)
        try:
            yield new
            system.replace_file(new, os.path.join(folder, DATA_FILE))
            system.sync_folder(folder)
        finally:
            with suppress(FileNotFoundError):
                os.unlink(new)
    except OSError as error:
        raise StorageError(f"cannot back up to {folder}: {error.strerror}") from error
