"""Syncs on a system where, as on macOS, only F_FULLFSYNC reaches the disk. The call is simulated."""

import errno
import os
import stat

import pytest

import snaxdb

fcntl = pytest.importorskip("fcntl")
FULL = 51


@pytest.fixture
def syncs(monkeypatch):
    """The inodes that each kind of sync was given, and the error for F_FULLFSYNC to raise."""

    def call(descriptor, command, *arguments):
        if command != FULL:
            return real(descriptor, command, *arguments)
        if seen["error"]:
            raise OSError(seen["error"], os.strerror(seen["error"]))
        return seen["full"].add(os.fstat(descriptor).st_ino)

    seen, real = {"full": set(), "plain": set(), "error": None}, fcntl.fcntl
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", FULL, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", call)
    monkeypatch.setattr(os, "fsync", lambda descriptor: seen["plain"].add(os.fstat(descriptor).st_ino))
    return seen


def test_a_new_store_an_export_and_a_backup_are_fully_synced(tmp_path, syncs):
    with snaxdb.open(tmp_path / "db") as db:
        db.load("d", b"<a/>")
        db.export("d", tmp_path / "d.xml")
        db.backup(tmp_path / "copy")
    inodes = {(tmp_path / name).stat().st_ino for name in (".", "db", "d.xml", "copy", "copy/data.mdb")}
    assert (syncs["full"], syncs["plain"]) == (inodes, set())


def test_a_file_system_without_the_full_sync_gets_a_plain_one(db, tmp_path, syncs):
    db.load("d", b"<a/>")
    syncs["error"] = errno.ENOTSUP
    db.export("d", tmp_path / "d.xml")
    assert (tmp_path / "d.xml").stat().st_ino in syncs["plain"]


def test_a_file_system_that_cannot_sync_a_folder_takes_a_working_copy(db, tmp_path, syncs, monkeypatch):
    def sync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))

    db.load("d", b"<a/>")
    syncs["error"] = errno.ENOTSUP
    monkeypatch.setattr(os, "fsync", sync)
    db.checkout(tmp_path / "copy")
    assert (tmp_path / "copy" / "d.xml").read_bytes() == b"<a/>"


def test_a_failed_full_sync_is_reported(db, tmp_path, syncs):
    db.load("d", b"<a/>")
    syncs["error"] = errno.EIO
    with pytest.raises(snaxdb.StorageError, match="Input/output"):
        db.export("d", tmp_path / "d.xml")
