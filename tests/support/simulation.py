"""Random transactions, randomly interleaved, under the eye of the checker."""

from collections import Counter
from pathlib import Path
from random import Random

from pytest import MonkeyPatch

import snaxdb

from .actions import PROPERTIES, QUERIES, STEPS, Modelled, outcome
from .checker import Checker
from .events import Events
from .features import FEATURES, OF_A_NEW_STORE, noting
from .tiny import eagerly, shrink_runs, small_indexes
from .tree import parse
from .updates import conflict
from .workload import Workload


def simulate(db, seed, protocols, *, serializable=("optix",), transactions=12):
    """Returns counts of what happened."""
    random = Random(seed)
    workload = Workload(random)
    shape = random.choice((2, 3, 5)), random.choice((2, 3, 6))
    with Checker(db, {"d": workload.document(), "e": "<r><a/></r>"}, serializable) as checker:
        checker.trace.append(f"seed {seed}")
        for _ in _interleave(checker, workload, protocols, transactions, *shape):
            pass
    return checker.counts


def _interleave(checker, workload, protocols, transactions, width, length):
    """After each step, yields the open transactions with how many actions each has left."""
    random, running = workload.random, {}
    while transactions or running:
        if transactions and len(running) < width:
            transactions -= 1
            running[checker.begin(random.choice(protocols))] = random.randint(1, length)
            continue
        chosen = random.choice(list(running))
        if running[chosen]:
            writes = random.random() < (0.3 if chosen.model.written() else 0.7)
            action = workload.action(chosen.model, writes)
            checker.act(chosen, action)
            running[chosen] -= action[0] not in ("open", "step")
        else:
            del running[chosen]
            (checker.abort if random.random() < 0.05 else checker.commit)(chosen)
        yield running


def simulate_together(db, seed, copy, kept=()):
    """`simulate`, with eager renumbering, and `Events` between its steps. Returns counts of what happened.

    `copy` is a new folder for a working copy. The first of the `kept` documents gets most of the edits.
    """
    random = Random(seed)
    workload, used = Workload(random), Counter()
    kept = [name for name in kept if name in db.documents()]
    workload.favourite = kept[0] if kept else "d"
    shape = random.choice((2, 3, 5)), random.choice((2, 3, 6))
    documents = {name: workload.document() for name in "deg"}
    with (
        eagerly(random),
        noting(lambda feature: used.update([feature])),
        Checker(db, documents, kept=kept) as checker,
    ):
        checker.trace.append(f"seed {seed}")
        events = Events(checker, workload, copy)
        for running in _interleave(checker, workload, ["snax", "snax", "optix"], 16, *shape):
            if workload.chance(0.6):
                events.happen(running)
    db.check()
    return checker.counts + used


def use_every_feature(location, scratch, seeds, kept=()):
    """Run some seeds of `simulate_together` on one store, with small limits. Each feature must take part.

    With documents to be `kept`, the store is of format 1.
    """
    counts, features = Counter(), FEATURES if kept else OF_A_NEW_STORE
    with MonkeyPatch.context() as patches, small_indexes(), snaxdb.open(location, durability="none") as db:
        shrink_runs(patches)
        for seed in seeds:
            counts += simulate_together(db, seed, Path(scratch, f"copy{seed}"), kept)
    assert not {"conflicts", "overlapping commits", "deferred commits", *features} - counts.keys(), counts


def ambush(db, seed):
    """Aim at the gaps in validation, where chance seldom goes. Returns counts of what happened.

    Two sets of writes are drawn that may both commit. The model then picks out reads that the winner's
    writes spoil for the loser, and each is tried alone in a copy of the loser, which must not get through.
    """
    random = Random(seed)
    workload = Workload(random)
    workload.vague = 0.9  # writes that name no element survive more of the winner's
    state = {"d": parse(xml := workload.document())}
    while True:
        winner, loser = Modelled(state), Modelled(state)
        theirs, ours = _writes(workload, winner), _writes(workload, loser)
        if not conflict(winner.changes["d"], loser.changes["d"]):
            break
    seen = loser.state()
    serial = {"d": loser.changes["d"].onto(winner.state()["d"].copy(same=True)).document}
    workload.vague = random.choice((0, 0.3))
    aims = [_near_writes(state, loser) for state in (seen, serial)]
    spoiled = []
    for _ in range(30):
        reads = _reads(workload, *random.choice([(seen, ()), (serial, ()), *zip((seen, serial), aims)]))
        if len(spoiled) < 5 and _outcomes(seen, reads) != _outcomes(serial, reads):
            spoiled.append(reads)

    with Checker(db, {"d": xml}) as checker:
        checker.trace.append(f"seed {seed}")
        scripts = [theirs, *(ours + reads for reads in spoiled), ours]
        for running, script in [(checker.begin("optix"), script) for script in scripts]:
            for action in script:
                checker.act(running, action)
            checker.commit(running)
    return checker.counts


def _writes(workload, model):
    script = []
    wanted = workload.random.choice((1, 1, 2))
    while len(script) < wanted or not model.written():
        if update := workload.update(model.state()["d"]):
            script.append(("update", "d", [update]))
            outcome(model, script[-1])
    return script


def _near_writes(state, model):
    """The nodes that a transaction wrote, with their parents and children."""
    written = {id for write in model.changes["d"].writes for id in write.lineage[:2]}
    return [node for node in list(state["d"].walk())[1:] if written & {node.id, node.parent.id}]


def _reads(workload, state, aims):
    """One query, or a walk from the document node that ends by looking at a node."""
    random = workload.random
    if workload.chance(0.75):
        return [("query", "d", random.choice(list(QUERIES)), workload.search(state["d"], aims))]
    walker, reads = Modelled(state), [("open", "d")]
    walker.open("d")
    for direction in random.choices(STEPS[1:], k=random.randint(2, 9)):
        if walker.step(-1, direction):
            reads.append(("step", -1, direction))
    return [*reads, ("look", -1, random.choice(PROPERTIES))]


def _outcomes(state, reads):
    model = Modelled(state)
    return [outcome(model, read) for read in reads]
