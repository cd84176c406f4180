"""The reader that follows LMDB's pages by itself, against LMDB."""

from random import Random

import lmdb
import pytest

import snaxdb
from snaxdb.storage.disk.lmdb_transaction import read_first, read_previous, read_range, read_record
from snaxdb.storage.disk.unlocked import Overtaken, UnlockedEnvironment, UnlockedVerifier


@pytest.fixture
def env(tmp_path):
    with lmdb.open(str(tmp_path), map_size=64 << 20, sync=False, lib_version=0) as env:
        yield env


@pytest.fixture
def unlocked(env, tmp_path):
    def read(operation, *arguments):
        with reader.begin() as txn:
            return operation(txn, UnlockedVerifier(path), *arguments)

    reader = UnlockedEnvironment(path := str(tmp_path / "data.mdb"))
    yield read
    reader.close()


def write(env, items):
    with env.begin(write=True) as txn:
        for key, value in items:
            txn.put(key, value)


@pytest.mark.parametrize("size", [1, 30, 3000])
def test_it_reads_what_lmdb_reads(env, unlocked, size):
    random = Random(size)
    keys = sorted({random.randbytes(random.choice([2, 400])) for _ in range(size)})
    write(env, [(key, random.randbytes(random.choice([0, 9, 900, 9000]))) for key in keys])
    for key in b"\0", b"\xff" * 401, keys[0], keys[-1], *random.choices(keys, k=15):
        for probe in key, key + b"\0":
            at = sum(other < probe for other in keys)
            with env.begin() as txn:
                items = [(other, txn.get(other)) for other in keys[at : at + 40]]
                before = (keys[at - 1], txn.get(keys[at - 1])) if at else None
                assert unlocked(read_record, probe) == txn.get(probe)
            assert unlocked(read_first, probe) == (items[0] if items else None)
            assert unlocked(read_previous, probe) == before
            assert unlocked(read_range, probe, b"\xff" * 402, 40) == items


@pytest.mark.parametrize("writes", [0, 1, 2, 5])
def test_a_read_counts_only_if_its_pages_cannot_have_been_reused(env, unlocked, writes):
    def read(txn, _):
        for turn in range(writes):
            write(env, [(b"k", b"%d" % turn)])
        return txn.get(b"k")

    write(env, [(b"k", b"old")])
    if writes < 2:
        assert unlocked(read) == b"old"
    else:
        with pytest.raises(Overtaken):
            unlocked(read)


def test_damage_in_a_quiet_store_is_still_reported(env, unlocked, tmp_path):
    write(env, [(b"k", b"v")])
    with open(tmp_path / "data.mdb", "r+b") as file:
        file.seek(2 * env.stat()["psize"])
        file.write(b"\xff" * 32)
    with pytest.raises(snaxdb.CorruptionError):
        unlocked(read_record, b"k")
