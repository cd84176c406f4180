"""Bringing a folder up to date, except for the files that hold an edit."""

from __future__ import annotations

import os
from contextlib import suppress
from functools import cached_property
from typing import Any

from ...errors import ExistsError, UsageError
from ...mvcc.read.exact import export_exactly, habits_of
from ...mvcc.read.tree import Tree
from ...storage import system
from ...txn.engine import Handle
from . import names
from .folder import Folder
from .past import Past
from .records import Record
from .session import Report, opened, reading


def checkout(handle: Handle, root: Any, prefix: str, options: dict[str, Any]) -> Report:
    report = Report()
    with opened(handle, root, prefix, options, create=True) as folder:
        update(handle, folder, report, is_strict=True)
    return report


def update(handle: Handle, folder: Folder, report: Report, *, is_strict: bool) -> None:
    """Write the newest state. A document that cannot be written is left behind, unless `is_strict`."""
    state, records = folder.state, folder.records
    with reading(handle) as past:
        plan = _Plan(folder, past, report)
        files = {record.name: file for file, record in state.files.items()}
        for name in sorted({*files, *past.names(state.prefix)}):
            try:
                plan.add(name, files.get(name))
            except (ExistsError, UsageError) as error:
                if is_strict:
                    error.add_note(f"This was while writing {name!r}. No file was changed.")
                    raise
                report.behind[files.get(name, name)] = str(error)
        report.horizon, time = past.horizon, past.time(past.horizon)
        state.seen = [past.horizon, time or 0] if past.horizon else []
    for file in folder.install(plan.incoming, plan.outgoing):
        report.behind[file] = "it was edited just now"
        del report.received[file]
    folder.sign({file for file in plan.edited if file not in plan.settled})
    records.save(state)
    records.tidy(state)


class _Plan:
    """The files to write, which are staged as they are found, and those to remove."""

    def __init__(self, folder: Folder, past: Past, report: Report) -> None:
        self._folder, self._past, self._report = folder, past, report
        self.edited = folder.edited()
        self.settled: set[str] = set()  # of the edited files, those that end up as the store has them
        self.incoming: dict[str, Record] = {}
        self.outgoing: list[str] = []

    @cached_property
    def _namer(self) -> names.Namer:
        folder = self._folder
        return names.Namer(folder.state.files, ignores_case=folder.ignores_case, is_windows=system.WINDOWS)

    def add(self, name: str, file: str | None) -> None:
        files, past = self._folder.state.files, self._past
        if file is not None and files[file].is_stored and not past.has_changed(name, files[file].commit):
            files[file] = files[file]._replace(commit=past.horizon)
            if self.edited.get(file, b"") is None:
                self._report.behind[file] = f"it is removed, so the next checkin will drop {name!r}"
            return
        tree, edit = past.tree(name, past.horizon), self.edited.get(file or "")
        data = b"" if tree is None else b"".join(export_exactly(tree))
        if file is None:
            assert tree is not None
            self._place(tree, data)
        elif edit is not None and (tree is None or edit != data):
            self._report.behind[file] = "it has an edit that is not checked in"
        elif tree is None or _has_moved(file, tree):
            if edit is not None:
                self._record(file, name, data, is_there=True)
            if tree is not None:
                self._place(tree, data)
            self.outgoing.append(file)
            self._report.received[file] = "removed"
        elif edit is not None or (
            file not in self.edited and self._folder.digest(data) == files[file].digest
        ):
            self._record(file, name, data, is_there=True)
        else:
            self._record(file, name, data, is_there=False)
            self._report.received[file] = "restored" if file in self.edited else "updated"

    def _place(self, tree: Tree, data: bytes) -> None:
        folder = self._folder
        file = self._namer.file_of(tree.name.removeprefix(folder.state.prefix), habits_of(tree).extension)
        is_there = False
        with suppress(OSError):
            is_there = (
                bool(folder.stat(file))
                and not folder.link_on(file.rpartition("/")[0])
                and folder.read(file) == data
            )
        if not is_there:
            folder.require_room(file)
            self._report.received[file] = "added"
        self._record(file, tree.name, data, is_there=is_there)

    def _record(self, file: str, name: str, data: bytes, *, is_there: bool) -> None:
        folder, record = self._folder, Record(name, self._folder.digest(data), self._past.horizon)
        folder.records.keep_base(record.digest, data, is_edited=file in self._report.sent)
        self.settled.add(file)
        if is_there:
            folder.state.files[file] = record
        else:
            folder.stage(len(self.incoming), file, data)
            self.incoming[file] = record


def _has_moved(file: str, tree: Tree) -> bool:
    """Say whether a document's file has been given another extension."""
    extension = habits_of(tree).extension
    return bool(extension) and os.path.splitext(names.unzipped(file))[1].lower() != extension.lower()
