"""An online, compact copy of a store. It has no data file until it is whole and synced."""

from __future__ import annotations

import os
from contextlib import suppress

from ..errors import ExistsError, StorageError
from .folder import PARTIAL_BACKUP, make_folder, sync_folder
from .kv import DATA_FILE, KeyValueStore


def backup(kv: KeyValueStore, folder: str) -> None:
    new = os.path.join(folder, PARTIAL_BACKUP)
    try:
        if os.path.lexists(folder) and (
            not os.path.isdir(folder) or set(os.listdir(folder)) - {PARTIAL_BACKUP}
        ):
            raise ExistsError(f"{folder} is there already; back up to a new or empty folder")
        make_folder(folder)
        try:
            with open(new, "wb") as file:
                kv.copy(file.fileno())
                os.fsync(file.fileno())
            os.rename(new, os.path.join(folder, DATA_FILE))
            sync_folder(folder)
        finally:
            with suppress(FileNotFoundError):
                os.unlink(new)
    except OSError as error:
        raise StorageError(f"cannot back up to {folder}: {error.strerror}") from error
