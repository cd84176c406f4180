"""The key-value store of a schema, against a dictionary."""

from contextlib import ExitStack, closing
from random import Random

import pytest

from snaxdb.storage.connect import connect
from snaxdb.storage.postgres import cache
from snaxdb.storage.postgres.cache import TOP, Miss, RecordCache


def some_key(random):
    return bytes(random.choices(b"\0\1ab", k=random.randint(1, 4)))


def some_record(random):
    return random.randbytes(random.choice([1, 5, 50, 3000]))


def expected_range(model, low, high, limit):
    return sorted(item for item in model.items() if low <= item[0] < high)[:limit]


def expected_before(model, key):
    return max((item for item in model.items() if item[0] < key), default=None)


def compare(reader, model, random):
    key, high, limit = some_key(random), some_key(random), random.choice([1, 2, 64])
    assert reader.get(key) == model.get(key)
    assert reader.seek(key) == next(iter(expected_range(model, key, TOP, 1)), None)
    assert reader.before(high) == expected_before(model, high)
    assert reader.range(key, high, limit) == expected_range(model, key, high, limit)


@pytest.mark.parametrize("seed", range(6))
def test_the_cache_answers_rightly_or_misses(seed, monkeypatch):
    monkeypatch.setattr(cache, "CACHE_BYTES", 30_000 if seed % 2 else 1 << 20)
    random, model, known, hits = Random(seed), {}, RecordCache(), 0
    for _ in range(1500):
        key, other = some_key(random), some_key(random)
        match random.randrange(7):
            case 0 | 1:
                model[key] = some_record(random)
                known.put(key, model[key])
                assert known.range(key, key + b"\0", 1) == [(key, model[key])]
            case 2:
                model.pop(key, None)
                known.put(key, None)
                assert known.range(key, key + b"\0", 1) == []
            case 3:
                model[key] = some_record(random)
                known.forget(key)
            case 4 if key < other:
                known.fill(key, other, items := expected_range(model, key, other, 1000))
                assert known.range(key, other, 1000) == items
        for read, expected, arguments in (
            (known.range, expected_range, (key, other, 3)),
            (known.before, expected_before, (other,)),
        ):
            try:
                assert read(*arguments) == expected(model, *arguments)
                hits += 1
            except Miss:
                pass
    assert hits > 1200


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_clients_that_write_in_turn_and_overtake_each_other_agree_with_a_model(
    seed, postgres_url, monkeypatch
):
    monkeypatch.setattr(cache, "CACHE_BYTES", 40_000)
    monkeypatch.setattr(cache, "_LEAST_AHEAD", 2000)
    random, model, overtaken = Random(seed), {}, 0

    def write(kv, *, rival=None):
        attempts = []

        def work(batch):
            nonlocal overtaken
            seen = dict(model)
            overtaken += bool(attempts)
            attempts.append(seen)
            for _ in range(random.randrange(12)):
                if random.random() < 0.6:
                    batch.put(key := some_key(random), seen.setdefault(key, some_record(random)))
                else:
                    batch.delete(key := some_key(random))
                    seen.pop(key, None)
                compare(batch, seen, random)
            if rival and len(attempts) == 1:
                write(rival)
            return seen

        kv.version()
        stored = kv.write(work)
        model.clear()
        model.update(stored)

    with ExitStack() as stack:
        stores = []
        for _ in range(3):
            backend = stack.enter_context(closing(connect(postgres_url, create=True)))
            backend.open([])
            assert backend.admit_writer(exclusive=False)
            backend.configure(writable=True, sync=False)
            stores.append(backend.kv)
        for _ in range(60):
            writer, other, reader = random.sample(stores, 3)
            write(writer, rival=other if random.random() < 0.3 else None)
            reader.version()
            for kv in writer, reader:
                compare(kv, model, random)
        assert stores[0].version() and stores[0].range(b"", TOP, 1000) == sorted(model.items())
    assert overtaken > 5
