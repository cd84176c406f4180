"""Power loss: the file is rebuilt from the real writes, with the unsynced ones dropped, reordered or torn."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from random import Random

import pytest

import snaxdb
from faults import disk, ledger, shelf
from support.features import FEATURES, OF_A_NEW_STORE, twin_for
from support.release import needs_fixture, unpack_fixture
from support.sampling import more_seeds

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


def work_with_every_feature(folder, trace, seed, copy):
    disk.watch(folder, trace)
    with shelf.small_limits(seed, disk.acknowledge), snaxdb.open(folder) as db:
        ledger.start(db)
        disk.acknowledge("book 0")
        with ThreadPoolExecutor(1) as pool:

            def acknowledge(line):
                disk.acknowledge(line)
                postings.append(pool.submit(lambda: disk.acknowledge(ledger.post(db, line.replace(" ", "")))))

            postings = []
            shelf.Librarian(db, copy).work(seed, [], acknowledge, 2 * shelf.ROUND)
        for posting in postings:
            posting.result()
        shelf.audit(db, seed, [f"step {2 * shelf.ROUND}"])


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


def acknowledged_in(events):
    return [event.data.decode() for event in events if event.kind == disk.ACKNOWLEDGED]


def audit_after(events, random, folder, audit=ledger.audit_folder):
    acknowledged = [line for line in acknowledged_in(events) if not line.startswith("used ")]
    image = after_power_loss(events, random)
    if image is None:
        assert not acknowledged
        return
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    (folder / "data.mdb").write_bytes(image)
    with snaxdb.open(folder, readonly=True) as db:
        if not acknowledged and "debits" not in db.documents():
            db.check()
            return
    audit(folder, acknowledged)


def record(preloaded, tmp_path, durability):
    preloaded(work, str(tmp_path / "db"), str(tmp_path / "trace"), durability)
    return recorded(tmp_path)


def recorded(tmp_path, before=()):
    events = [*before, *disk.read_trace(tmp_path / "trace")]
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


@pytest.mark.slow
@needs_fixture
@pytest.mark.parametrize("seed", more_seeds(2))
def test_every_feature_survives_power_loss(preloaded, tmp_path, seed):
    """Odd seeds begin with a store of format 1. What pure Python wrote is audited with the accelerator."""

    def audit(folder, acknowledged):
        shutil.rmtree(tmp_path / "new copy", ignore_errors=True)
        shelf.audit_folder(folder, seed, acknowledged, tmp_path / "new copy")

    before = []
    if seed % 2:
        old = (unpack_fixture(tmp_path / "db") / "data.mdb").read_bytes()
        before = [disk.Event(kind, 0, old) for kind in (disk.SYNCED_WRITE, disk.RENAME, disk.FOLDER_SYNC)]
    folder, trace, copy = (str(tmp_path / name) for name in ("db", "trace", "copy"))
    preloaded(work_with_every_feature, folder, trace, seed, copy, **twin_for(seed))
    events, random = recorded(tmp_path, before), Random(seed)
    assert shelf.features_used(acknowledged_in(events)) == (FEATURES.keys() if seed % 2 else OF_A_NEW_STORE)
    first = events.index(disk.Event(disk.ACKNOWLEDGED, 0, b"book 0"))
    for moment in [*range(len(before), first, 2), *random.sample(range(first, len(events)), 16)]:
        audit_after(events[:moment], random, tmp_path / "image", audit)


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
