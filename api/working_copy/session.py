"""Opening a working copy: locking it, settling its options, and finishing what a kill has cut short."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...errors import Error, NotFoundError, StorageError, UsageError
from ...mvcc.read.exact import export_exactly
from ...mvcc.write_batch import write
from ...txn.engine import Handle
from ...txn.snax import SnaX
from ...txn.transaction import Txn
from .. import arguments
from .folder import Folder
from .past import Past
from .records import FOLDER, Pending, Record, Records, State, digest_of


@dataclass
class Report:
    """What a checkout or a checkin did. Files are listed with a verb for each."""

    commit: int | None = None  # that a checkin made
    horizon: int = 0  # that the folder shows
    sent: dict[str, str] = field(default_factory=dict)
    received: dict[str, str] = field(default_factory=dict)
    behind: dict[str, str] = field(default_factory=dict)  # not brought up to date, each with the reason


@contextmanager
def reading(handle: Handle) -> Iterator[Past]:
    """Pin the newest commit and all the history before it."""
    with handle.engine.store.pinning_history():
        txn = Txn(handle, SnaX(), readonly=True)
        try:
            yield Past(txn.view)
        finally:
            txn.abort()


@contextmanager
def opened(
    handle: Handle, given: object, prefix: str, options: dict[str, Any], *, create: bool
) -> Iterator[Folder]:
    """Lock a folder, and give it with its state. A prefix or an option that is given holds from now on."""
    root, prefix = arguments.path(given, "`folder`"), arguments.text(prefix, "`prefix`").rstrip("/")
    prefix = prefix and f"{arguments.document_name(prefix)}/"
    if options["encoding"] is not None:
        arguments.text(options["encoding"], "`encoding`")
    options = options | {"dtd_path": arguments.folders(options["dtd_path"], "`dtd_path`")}
    if os.path.lexists(root) and not os.path.isdir(root):
        raise UsageError(f"{root} is a file, but a working copy is a folder")
    if not create and not os.path.isdir(root):
        raise NotFoundError(f"no such folder: {root!r}; check it out, or make it and put XML files in it")
    try:
        with Records(root) as records:
            state = records.read()
            if records.exist and prefix not in ("", state.prefix):
                holds = f"the documents under {state.prefix!r}" if state.prefix else "all the documents"
                raise UsageError(f"{root} is a working copy of {holds}; use another folder for {prefix!r}")
            if not records.exist:
                _require_unclaimed(root)
            state.prefix = state.prefix or prefix
            state.options |= {name: value for name, value in options.items() if value}
            if options["encoding"] == "":
                state.options.pop("encoding", None)
            folder = Folder(root, records, state)
            _recover(handle, folder)
            yield folder
    except OSError as error:
        failure = StorageError(
            f"cannot use {error.filename2 or error.filename or root}: {error.strerror or error}"
        )
        for note in getattr(error, "__notes__", ()):
            failure.add_note(note)
        raise failure from error


def _require_unclaimed(root: str) -> None:
    """Raise if a working copy above a new one has files in it, which would be stored a second time."""
    for above in (path := Path(root).resolve()).parents:
        inside = f"{path.relative_to(above).as_posix()}/"
        with suppress(OSError, Error):  # records that cannot be read claim nothing
            if any(file.startswith(inside) for file in Records(str(above)).read().files):
                break
    else:
        return
    raise UsageError(f"{root} is part of the working copy {above}; name that folder")


def _recover(handle: Handle, folder: Folder) -> None:
    state = folder.state
    if state.pending and not handle.readonly:  # another process may be writing the commit that it offered
        handle.on_store(lambda store: write(store, lambda _: None), writes=True)
    with reading(handle) as past:
        if state.seen and (
            state.seen[0] > past.horizon or past.time(state.seen[0]) not in (None, state.seen[1])
        ):
            raise UsageError(
                f"{folder.root} is a working copy of another database, or of a later state of this one; "
                f"to treat its files as new, remove its {FOLDER} folder"
            )
        if state.incoming or state.pending:
            folder.finish_install()
            if state.pending:
                _settle(state, state.pending, past)
            folder.records.save(state)


def _settle(state: State, pending: Pending, past: Past) -> None:
    """Find out whether a checkin that was cut short has committed."""
    commit = next(
        (found.number for found in past.commits(pending.after) if found.token == pending.token), None
    )
    if commit is not None:
        return record_commit(state, pending, commit)
    state.pending = None
    if pending.after + 1 >= past.floor:
        return None
    # The log would have lost it, so each document must tell for itself.
    bases = {record.name: record for record in state.files.values()}
    touched = {file: record or state.files[file] for file, record in pending.files.items()}
    for file, record in touched.items():
        tree, base = past.tree(record.name, past.horizon), bases.get(record.name)
        if (
            tree is None
            or base is None
            or not pending.files[file]
            or not past.has_changed(base.name, pending.after)
        ):
            continue
        stored = digest_of(b"".join(export_exactly(tree)))
        if stored == record.digest:
            state.files[file] = record._replace(commit=past.horizon, is_stored=True)
        elif stored != base.digest:  # its edits may be in, so they must not be sent again
            state.files[file] = Record(record.name, "", base.commit, is_stored=False)
    return None


def record_commit(state: State, pending: Pending, commit: int) -> None:
    """Make the files that a commit has taken the new bases."""
    for file, record in pending.files.items():
        if record is None:
            state.files.pop(file, None)
        else:
            state.files[file] = record._replace(commit=commit) if record.is_stored else record
    state.pending = None
