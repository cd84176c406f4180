import random

from snaxdb.query.values import Map, to_python


def test_every_version_of_a_map_keeps_its_own_entries_in_insertion_order():
    rng = random.Random(1)
    versions = [(Map({}), {})]
    for step in range(1500):
        source, model = rng.choice(versions[-3:])
        key, probe = rng.randrange(300), rng.randrange(300)
        versions.append((source.put(key, [step]), model | {key: step}))
        assert source.get(probe) == ([model[probe]] if probe in model else [])
    for source, model in rng.sample(versions, 200):
        assert list(to_python(source).items()) == list(model.items())
