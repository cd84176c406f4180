"""Power loss: the file is rebuilt from the real writes, with the unsynced ones dropped, reordered or torn."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from random import Random

import pytest

import snaxdb
from faults import disk, ledger

pytestmark = pytest.mark.posix

SECTOR = 512  # the most that a disk writes all or nothing


def work(folder, trace, durability):
    disk.watch(folder, trace)
    with ledger.small_batches(), snaxdb.open(folder, durability=durability) as db:
        ledger.start(db)
        disk.acknowledge("book 0")

        def postings(writer):
            for turn in range(8):
                disk.acknowledge(ledger.post(db, f"{db.last_commit}.{writer}.{turn}", writer))

        for edition in 1, 2:
            with ThreadPoolExecutor(ledger.WRITERS) as pool:
                list(pool.map(postings, range(ledger.WRITERS)))
            for future in ledger.post_together(db, f"group{edition}"):
                disk.acknowledge(future.result())
            disk.acknowledge(ledger.publish(db, edition))
            db.vacuum(keep=edition)
        postings(0)


def back_up(folder, copy, trace):
    disk.watch(copy, trace)
    with snaxdb.open(folder) as db:
        receipt = ledger.post(db, "saved")
        db.backup(copy)
        disk.acknowledge(receipt)


def _write(image, offset, data):
    image.extend(bytes(max(0, offset - len(image))))
    image[offset : offset + len(data)] = data


def _sectors(event):
    end = event.offset + len(event.data)
    cuts = [event.offset, *range(event.offset // SECTOR * SECTOR + SECTOR, end, SECTOR), end]
    return [(a, event.data[a - event.offset : b - event.offset]) for a, b in pairwise(cuts)]


def after_power_loss(events, random):
    """The data file as a disk may hold it after these events, or None if it has no name."""
    image, unsynced, renamed, named = bytearray(), [], False, False
    for event in events:
        if event.kind == disk.WRITE:
            unsynced.append(event)
        elif event.kind == disk.SYNCED_WRITE:  # which makes only itself durable
            _write(image, event.offset, event.data)
            unsynced = [earlier for earlier in unsynced if earlier.offset != event.offset]
        elif event.kind == disk.SYNC:
            for _, offset, data in unsynced:
                _write(image, offset, data)
            unsynced = []
        renamed |= event.kind == disk.RENAME
        named |= renamed and event.kind == disk.FOLDER_SYNC
    torn = random.random() < 0.5
    pieces = [piece for event in unsynced for piece in (_sectors(event) if torn else [event[1:]])]
    for offset, data in random.sample(pieces, round(len(pieces) * random.choice((0, 0.3, 0.7, 0.95, 1)))):
        _write(image, offset, data)
    return image if named or (renamed and random.random() < 0.5) else None


def audit_after(events, random, folder):
    acknowledged = [event.data.decode() for event in events if event.kind == disk.ACKNOWLEDGED]
    image = after_power_loss(events, random)
    if image is None:
        assert not acknowledged
        return
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    (folder / "data.mdb").write_bytes(image)
    with snaxdb.open(folder, readonly=True) as db:
        if not acknowledged and not db.documents():
            db.check()
            return
    ledger.audit_folder(folder, acknowledged)


def record(preloaded, tmp_path, durability):
    preloaded(work, str(tmp_path / "db"), str(tmp_path / "trace"), durability)
    events = disk.read_trace(tmp_path / "trace")
    whole = after_power_loss([*events, disk.Event(disk.SYNC, 0, b"")], Random(0))
    assert whole == (tmp_path / "db" / "data.mdb").read_bytes(), "the shim missed a write"
    return events


@pytest.mark.parametrize("moments", [10, pytest.param(1000, marks=pytest.mark.slow)])
def test_acknowledged_commits_survive_power_loss(preloaded, tmp_path, moments):
    events, random = record(preloaded, tmp_path, "full"), Random(moments)
    kinds = bytes(event.kind for event in events)
    first = kinds.index(disk.ACKNOWLEDGED) + 1
    spread = [first + (len(events) - first) * n // moments for n in range(1, moments + 1)]
    for moment in [*range(first), *spread]:
        audit_after(events[:moment], random, tmp_path / "image")


def test_without_durability_they_do_not(preloaded, tmp_path):
    events, random = record(preloaded, tmp_path, "none"), Random(0)
    with pytest.raises((AssertionError, snaxdb.CorruptionError)):
        for _ in range(20):
            audit_after(events, random, tmp_path / "image")


def test_a_backup_is_whole_or_absent_after_power_loss(preloaded, folder, tmp_path):
    preloaded(back_up, str(folder), str(tmp_path / "copy"), str(tmp_path / "trace"))
    events, random = disk.read_trace(tmp_path / "trace"), Random(0)
    assert events[-1].kind == disk.ACKNOWLEDGED
    for moment in 2 * list(range(len(events) + 1)):
        audit_after(events[:moment], random, tmp_path / "image")
