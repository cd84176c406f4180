"""Damage anywhere in the file gives a snaxdb error or the right answer: never a wrong one, and no crash."""

import shutil
import struct
import sys
from mmap import PAGESIZE
from random import Random
from unittest.mock import patch

import lmdb
import lmdb.verify
import pytest

import snaxdb
from faults import ledger
from faults.processes import contained, in_new_interpreter
from snaxdb.storage import buffer_tree, keys
from snaxdb.storage.compression import expand
from snaxdb.storage.disk.kv import LmdbStore
from snaxdb.storage.records import seal
from support.filler import noise

META_BYTES = 152
BRANCH, LEAF = 1, 2


def questions(db):
    last = db.last_commit
    return [
        lambda: last,
        db.documents,
        lambda: [(entry.commit, entry.documents) for entry in db.log()],
        lambda: db.export("debits"),
        lambda: db.export("debits", exact=True),
        lambda: db.export("debits", at=last - 9, exact=True),
        lambda: db.export("book"),
        lambda: db.export("long"),
        lambda: db.export("shared"),
        lambda: db.query("count(//entry), //entry[@name = '7']/@by/string()", doc="credits").strings(),
        lambda: db.query("//page[@n = '30']", doc="book").strings(),
        lambda: db.query("collection()/card[@id = ('3', '9', 'new')]/document-uri(..)").strings(),
        lambda: db.query("collection()/card[@id = ('3', 'new')]/document-uri(..)", at=last - 25).strings(),
        lambda: db.export("credits", at=last - 20),
        lambda: db.export("debits", at=last - 25),
        lambda: db.export("book", at=last - 25),
        lambda: db.diff("credits", last - 22, last - 12),
    ]


def answers(folder):
    """What a store says before and after more commits, with None for an error, and whether `check` passed."""

    def attempt(call, *arguments):
        try:
            return [call(*arguments)]
        except snaxdb.CorruptionError:
            return None

    def change():
        ledger.post(db, "more")
        db.vacuum(keep=30)
        return questions(db)

    try:
        with snaxdb.open(folder, durability="none") as db:
            found = [attempt(question) for question in questions(db)]
            sound = attempt(db.check) is not None
            for later in attempt(change) or []:
                found += [attempt(question) for question in later]
            return found, sound
    except snaxdb.CorruptionError:
        return [], False


class Sample:
    """A file with branch pages, large values, a free list, stale pages, history, garbage and a log tail."""

    def __init__(self, folder):
        self.folder = folder
        with ledger.small_batches(), snaxdb.open(folder, durability="none") as db:
            ledger.start(db)
            db.load("long", f"<t>{noise(PAGESIZE)}</t>".encode())  # which needs overflow pages
            with db.transaction() as tx, patch.object(buffer_tree, "NODE_BYTES", 120):
                for n in range(12):
                    tx.load(f"card{n}", b"<card id='%d'/>" % n)
            db.history = 40
            db.load("shared", b"<r/>")
            for turn in range(61):
                if turn == 45:
                    db.update("replace value of node doc('card3')/card/@id with 'new'")
                if turn in (0, 60):  # so strings are shared in runs, and in a compressed delta
                    db.update(ledger.SHARING, doc="shared")
                ledger.publish(db, turn) if turn % 25 == 24 else ledger.post(db, f"{turn}")
        with lmdb.open(str(folder), readonly=True) as env:
            self.page_size = env.stat()["psize"]
            self.newest_meta = env.info()["last_txnid"] % 2 * self.page_size
            assert env.stat()["branch_pages"] and env.stat()["overflow_pages"]
        self.image = (folder / "data.mdb").read_bytes()
        self.pages = range(0, len(self.image), self.page_size)
        with ledger.small_batches():
            self.expected, sound = answers(folder)
        assert sound and None not in self.expected

    def install(self, image):
        shutil.rmtree(self.folder)
        self.folder.mkdir()
        (self.folder / "data.mdb").write_bytes(image)

    def spoiled(self, offset, data):
        return self.image[:offset] + data + self.image[offset + len(data) :]

    def flipped(self, offset, mask):
        return self.spoiled(offset, bytes([self.image[offset] ^ mask]))

    def structure(self):
        """The offsets of the bytes that no CRC covers, and of the keys."""
        for page in self.pages[2:]:
            yield from range(page, page + 16)
            number, _, kind, lower = struct.unpack_from("QHHH", self.image, page)
            if kind in (BRANCH, LEAF) and number * self.page_size == page:
                yield from range(page + 16, page + lower)
                for (node,) in struct.iter_unpack("H", self.image[page + 16 : page + lower]):
                    size, flags, length = struct.unpack_from("IHH", self.image, page + node)
                    value = (
                        0 if kind == BRANCH else 8 if flags else size if length == 8 else 0
                    )  # page numbers
                    yield from range(page + node, page + node + 8 + length + value)

    def survives(self, cases):
        """Each case is a name and a damaged file."""

        def child():
            for name, image in cases:
                print(name, file=sys.__stderr__, flush=True)  # the last one names a crash
                self.install(image)
                found, sound = answers(self.folder)
                assert all(answer in (None, right) for answer, right in zip(found, self.expected))
                assert not sound or found == self.expected, "check missed it"

        contained(child, patience=1200)


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    return Sample(tmp_path_factory.mktemp("sample"))


def flips(sample, offsets, count):
    random = Random(count)
    for offset in random.choices(offsets, k=count):
        mask = random.choice((1, 2, 4, 8, 16, 32, 64, 128, 255))
        yield f"byte {offset} ^ {mask}", sample.flipped(offset, mask)


@pytest.mark.parametrize("count", [4, pytest.param(500, marks=pytest.mark.slow)])
def test_a_flipped_byte_anywhere(sample, count):
    sample.survives(flips(sample, range(len(sample.image)), count))


@pytest.mark.parametrize("count", [8, pytest.param(3000, marks=pytest.mark.slow)])
def test_a_flipped_byte_in_a_key_or_in_lmdbs_structure(sample, count):
    sample.survives(flips(sample, list(sample.structure()), count))


def test_a_meta_page_that_only_lmdb_refuses_is_not_blamed_on_the_lock_file(sample):
    sample.install(sample.flipped(sample.newest_meta + 89, 255))
    with pytest.raises(snaxdb.CorruptionError):
        snaxdb.open(sample.folder)


@pytest.mark.parametrize("count", [6, pytest.param(1000, marks=pytest.mark.slow)])
def test_a_flipped_byte_in_a_meta_page(sample, count):
    sample.survives(
        flips(sample, [page + at for page in sample.pages[:2] for at in range(META_BYTES)], count)
    )


@pytest.mark.parametrize("step", [7, pytest.param(1, marks=pytest.mark.slow)])
def test_a_zeroed_page_and_a_truncated_file(sample, step):
    pages = sample.pages[::step]
    sample.survives((f"zeroed {page}", sample.spoiled(page, bytes(sample.page_size))) for page in pages)
    sizes = [1, 100, 5000, len(sample.image) - 1, *pages]
    sample.survives((f"cut at {size}", sample.image[:size]) for size in sizes)


@pytest.mark.slow
def test_a_pointer_to_a_stale_page(sample):
    """Such a page is well formed, and its records pass their checksums."""
    root_at = sample.newest_meta + META_BYTES - 24
    root = struct.unpack_from("Q", sample.image, root_at)[0] * sample.page_size
    last_child_at = (
        root + struct.unpack_from("H", sample.image, root + 14 + (sample.image[root + 12] - 16))[0]
    )
    sample.survives(
        (f"byte {at} points to page {page}", sample.spoiled(at, struct.pack("I", page)))
        for at in (root_at, last_child_at)
        for page in range(len(sample.pages))
    )


@pytest.mark.parametrize(("newest", "by"), [(True, -2), (True, -1), (True, 2), (False, 2), (False, 1)])
def test_a_meta_page_with_the_wrong_number_does_not_hide_a_commit(sample, newest, by):
    at = (sample.newest_meta if newest else sample.page_size - sample.newest_meta) + META_BYTES - 8
    sample.install(sample.spoiled(at, struct.pack("Q", struct.unpack_from("Q", sample.image, at)[0] + by)))
    with pytest.raises(snaxdb.CorruptionError, match="meta page"):
        snaxdb.open(sample.folder)


@pytest.mark.parametrize("by", [-1, 1])
def test_a_delta_whose_key_moved_is_not_passed_over(folder, by):
    with snaxdb.open(folder) as db:
        db.load("d", b"<r><a>0</a><b>0</b></r>")
        commits = []
        for name in "ab":
            ledger.post(db, name)
            commits.append(db.update(f"replace value of node /r/{name} with 1", doc="d"))
        ledger.post(db, "c")
        db.vacuum()
    moved = commits[by > 0]
    with lmdb.open(str(folder)) as env, env.begin(write=True) as txn:
        txn.put(keys.delta(4, moved + by), txn.pop(keys.delta(4, moved)))
    with snaxdb.open(folder) as db, pytest.raises(snaxdb.CorruptionError):
        db.diff("d", commits[0] - 1, commits[1])


def test_vacuum_does_not_follow_a_damaged_key_to_a_live_document(folder):
    with lmdb.open(str(folder)) as env, env.begin(write=True) as txn:
        txn.put(keys.garbage(keys.LOADING, 1), seal(keys.garbage(keys.LOADING, 5), b"\xc0"))
    with snaxdb.open(folder) as db:
        before = [db.export(name) for name in db.documents()]
        with pytest.raises(snaxdb.CorruptionError):
            db.vacuum()
        assert [db.export(name) for name in db.documents()] == before


@pytest.mark.posix
def test_a_file_that_ends_before_its_last_free_page_is_sound(folder):
    """LMDB never writes a page that one commit both takes and frees."""

    def take_and_free(batch):
        batch.put(b"x", bytes(1 << 20))
        batch.delete(b"x")

    kv = LmdbStore(str(folder))
    kv.configure(writable=True, sync=False)
    for _ in range(3):
        kv.write(lambda batch: batch.put(keys.FORMAT, batch.get(keys.FORMAT)))
    kv.write(take_and_free)
    kv.close()
    assert (folder / "data.mdb").stat().st_size < 1 << 20
    ledger.audit_folder(folder, [])


def test_damage_in_a_large_store_is_found_when_it_is_reached(tmp_path):
    with snaxdb.open(tmp_path, durability="none") as db, db.transaction() as tx:
        for number in range(120):
            tx.load(f"{number}", f"<d>text of {number}. {noise(PAGESIZE // 4, number)}</d>".encode())
    with lmdb.open(str(tmp_path), readonly=True) as env, env.begin() as txn:
        record = next(record for _, record in txn.cursor() if b"text of 60." in expand(record[4:]))
    image = bytearray((tmp_path / "data.mdb").read_bytes())
    page = image.rindex(record) // PAGESIZE * PAGESIZE
    image[page : page + PAGESIZE] = bytes(PAGESIZE)
    (tmp_path / "data.mdb").write_bytes(image)

    def child():
        with snaxdb.open(tmp_path) as db:
            assert db.export("10").startswith("<d>text of 10.")
            for call in lambda: db.export("60"), db.check, lambda: db.backup(tmp_path / "copy"):
                with pytest.raises(snaxdb.CorruptionError):
                    call()

    contained(child)


def test_check_finds_damage_done_while_the_store_is_open(folder):
    def child():
        with snaxdb.open(folder) as db, open(folder / "data.mdb", "r+b", buffering=0) as file:
            db.check()
            size = len(file.read().rstrip(b"\0"))
            file.seek(size // 2)
            file.write(bytes(size - size // 2))
            with pytest.raises(snaxdb.CorruptionError):
                db.check()

    contained(child)


def run_check(folder):
    from snaxdb.__main__ import main

    sys.argv = ["snaxdb", "check", folder]
    with pytest.raises(SystemExit, match="1"):
        sys.exit(main())


def test_the_check_command_reports_what_would_abort_lmdb(sample, capfd):
    sample.install(sample.image[: 2 * sample.page_size].ljust(len(sample.image), b"\0"))
    in_new_interpreter(run_check, str(sample.folder))
    message = capfd.readouterr().err
    assert "damaged" in message and "Traceback" not in message


@pytest.mark.parametrize("content", [b"", b"<not-a-store/>" * 1000, None])
def test_a_lost_or_foreign_data_file_is_not_replaced(folder, content):
    data = folder / "data.mdb"
    data.unlink() if content is None else data.write_bytes(content)
    with pytest.raises(snaxdb.CorruptionError):
        snaxdb.open(folder)
    assert (data.read_bytes() if data.exists() else None) == content


@pytest.mark.parametrize("size", [0, 100, 70_000])
def test_the_lock_files_may_hold_anything(folder, size):
    for name in "lock.mdb", "snaxdb.lock":
        (folder / name).write_bytes(Random(size).randbytes(size))
    ledger.audit_folder(folder, [])
