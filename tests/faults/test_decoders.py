"""Malformed records with valid checksums: only the decoders stand between them and the caller."""

import shutil
from contextlib import suppress
from random import Random

import lmdb
import pytest
from msgpack import ExtType, unpackb

import snaxdb
from faults import ledger
from snaxdb.mvcc import check_index
from snaxdb.mvcc.log import delta, records
from snaxdb.storage import keys, runs
from snaxdb.storage.compression import compress, expand
from snaxdb.storage.records import pack, seal

ODDITIES = [
    *(None, True, -1, 0, 1, 255, 1 << 41, (1 << 64) - 1, 0.5, "", "text", b"", b"\0", b"\xff\x03"),
    *([], [[]], [1, 2, 3], [["a", "b", "c"]], {}, {"a": 1}, {b"n": 7}),
    *(ExtType(1, b""), ExtType(1, pack([1])), ExtType(1, pack(["a", None])), ExtType(9, b"x")),
    *(ExtType(3, b""), ExtType(3, pack([["a"], pack(ExtType(4, b"\0"))])), ExtType(4, b"\0")),
    *("1\1\x021\1a\1", "1\1\x02999\1a\1", "1\1\2\1a\1"),
]
KINDS = {"meta": keys.META, "log": keys.LOG, "delta": keys.DELTAS, "run": keys.RUNS, "index": keys.INDEX}


def reshaped(value, random):
    """The value with one part replaced, removed or repeated."""
    if isinstance(value, ExtType):
        data = reshaped(value.data, random)
        return ExtType(value.code, data) if isinstance(data, bytes) else data
    if isinstance(value, dict) and value and random.random() < 0.9:
        key = random.choice(sorted(value))
        return {**value, key: reshaped(value[key], random)}
    if isinstance(value, list) and value and random.random() < 0.9:
        at = random.randrange(len(value))
        middle = random.choice([[], [value[at]] * 2, *[[reshaped(value[at], random)]] * 6])
        return value[:at] + middle + value[at + 1 :]
    if isinstance(value, bytes) and random.random() < 0.8:
        with suppress(ValueError):  # a delta's rows are packed twice
            return pack(reshaped(unpackb(value), random))
    return random.choice(ODDITIES)


def mutated(key, record, random):
    """The record with its values or its bytes changed, before compression or after."""

    def spliced(data):
        at = random.randrange(len(data))
        return data[:at] + random.randbytes(random.randrange(3)) + data[at + random.randrange(9) :]

    payload, chance = expand(record[4:]), random.random()
    if chance < 0.6:
        return seal(key, compress(pack(reshaped(unpackb(payload), random))))
    return seal(key, compress(spliced(payload)) if chance < 0.8 else spliced(record[4:]))


class OneRecord:
    def __init__(self, key, record):
        self._item = key, record

    def get(self, key):
        return self._item[1]

    def range(self, low, high, limit):
        return [self._item]


def decode(key, record):
    if key.startswith(keys.RUNS):
        runs.decode(key, key[len(keys.table(0, keys.NODES)) :], record)
    elif key.startswith(keys.DELTAS):
        delta.Delta(key, record).tables()
    elif key.startswith(keys.INDEX):
        check_index.decode(key, record)
    elif key.startswith(keys.LOG):
        number = keys.commit_of(key)
        next(records.read_commits(OneRecord(key, record), number - 1, number)).delta_documents()
    else:
        records.read_meta(OneRecord(key, record))


def records_of(folder, kind):
    with snaxdb.open(folder, durability="none") as db:
        if kind == "index":
            for n in range(4):
                db.load(f"card{n}", b"<card id='1'/>")
            db.update("replace value of node doc('card3')/card/@id with 2")
            db.drop("card2")
        for turn in range(7):
            ledger.post(db, f"{turn}")
        with db.transaction(message="a long message " * 100) as tx:  # so both its records are compressed
            tx.update("insert nodes (1 to 40) ! <a n='{.}'/> into /book", doc="book")
        for is_applied in True, False:  # strings that are shared in runs, and in the log tail
            db.update(ledger.SHARING, doc="credits")
            if is_applied:
                db.load("checkpoint", b"<a/>")
    with lmdb.open(str(folder)) as env, env.begin() as txn:
        return [(key, record) for key, record in txn.cursor() if key.startswith(KINDS[kind])]


@pytest.mark.parametrize("trials", [1000, pytest.param(100_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", KINDS)
def test_a_decoder_raises_only_corruption_errors(folder, kind, trials):
    random, records, refused = Random(trials), records_of(folder, kind), 0
    for key, record in random.choices(records, k=trials):
        try:
            decode(key, mutated(key, record, random))
        except snaxdb.CorruptionError:
            refused += 1
    assert refused > trials / 5


@pytest.mark.parametrize("trials", [5, pytest.param(800, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", KINDS)
def test_check_raises_only_snaxdb_errors(folder, tmp_path, kind, trials):
    random, records, refused = Random(trials), records_of(folder, kind), 0
    for key, record in random.choices(records, k=trials):
        copy = shutil.copytree(folder, tmp_path / "copy", dirs_exist_ok=True)
        with lmdb.open(str(copy), sync=False) as env, env.begin(write=True) as txn:
            txn.put(key, mutated(key, record, random))
        try:
            with snaxdb.open(copy) as db:
                db.check()
        except snaxdb.CorruptionError:
            refused += 1
    assert refused > trials / 5
