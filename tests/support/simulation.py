"""Random transactions, randomly interleaved, under the eye of the checker."""

from random import Random

from .actions import PROPERTIES, QUERIES, STEPS, Modelled, outcome
from .checker import Checker
from .tree import parse
from .updates import conflict
from .workload import Workload


def simulate(db, seed, protocols, *, serializable=("optix",), transactions=12):
    """Returns counts of what happened."""
    random = Random(seed)
    workload = Workload(random)
    width, length = random.choice((2, 3, 5)), random.choice((2, 3, 6))
    with Checker(db, {"d": workload.document(), "e": "<r><a/></r>"}, serializable) as checker:
        checker.trace.append(f"seed {seed}")
        running = {}  # each open transaction, and how many actions it has left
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
    return checker.counts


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
