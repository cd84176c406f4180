"""Two transactions of one update each: every pair of kinds, in every relation, however they interleave."""

from itertools import combinations, product

import pytest

from support.checker import Checker
from support.sampling import quick
from support.tree import Name, parse, select
from support.updates import OPS, TARGETS

DOCUMENT = '<r><p><x k="1" j="2"><c><g/></c></x><s/></p><m>one<e/>two<!--note--><?do it?></m></r>'

# May both commit? A row is the update to a node, and a column the other update. X marks a conflict.
#                     first last attributes before after delete replace rename value
SAME = {
    "first":      ". . . . . X X X X",
    "last":       ". . . . . X X X X",
    "attributes": ". . . . . X X X X",
    "before":     ". . . . . X X X .",
    "after":      ". . . . . X X X .",
    "delete":     "X X X X X X X X X",
    "replace":    "X X X X X X X X X",
    "rename":     "X X X X X X X X X",
    "value":      "X X X . . X X X X",
}  # fmt: skip
COVERS_ALL_BELOW = ("delete", "replace", "value")

NODE = "/r/p/x"
RELATIVES = {
    "same": NODE,
    "parent": "/r/p",
    "child": "/r/p/x/c",
    "sibling": "/r/p/s",
    "grandchild": "/r/p/x/c/g",
    "attribute": "/r/p/x/@k",
}
# The model's rules judge these, since whether text merges depends on the neighbours.
LEAVES = [
    "/r/m",
    "/r/m/text()[1]",
    "/r/m/e",
    "/r/m/text()[2]",
    "/r/m/comment()",
    "/r/m/processing-instruction()",
]

# Each transaction takes three turns: it begins, updates and commits.
EVERY_ORDER = [tuple(int(turn in first) for turn in range(6)) for first in combinations(range(6), 3)]
BOTH_COMMIT_ORDERS = [(0, 1, 0, 1, 0, 1), (0, 1, 0, 1, 1, 0)]
ONE_COMMIT_ORDER = BOTH_COMMIT_ORDERS[:1]  # enough where each pair also comes up the other way round


def updates(path, mark, content):
    """Each kind of update that suits the node, with names and values of its own."""
    (node,) = select(parse(DOCUMENT), path)
    attributes = [(Name(mark), mark)]
    arguments = {"delete": None, "rename": Name(mark), "value": mark, "attributes": attributes}
    content = attributes if node.kind == "attribute" else content.format(mark)
    return [(op, path, arguments.get(op, content)) for op in OPS if node.kind in TARGETS[op]]


def interleave(db, protocol, pair, order):
    """Returns which of the two was refused, if one was."""
    refused = None
    with Checker(db, {"d": DOCUMENT}) as checker:
        running = {}
        for turn, who in enumerate(order):
            if who not in running:
                running[who] = checker.begin(protocol)
            elif who in order[turn + 1 :]:
                checker.act(running[who], ("update", "d", [pair[who]]))
            elif not checker.commit(running[who]):
                refused = who
    return refused


def must_refuse(protocol, winner, loser):
    (winning_op, won, _), (losing_op, lost, _) = winner, loser
    if won == lost:
        return SAME[winning_op].split()[OPS.index(losing_op)] == "X"
    if lost.startswith(won):  # under OptiX, the loser's path has also read the old name
        return winning_op in COVERS_ALL_BELOW or (protocol, winning_op) == ("optix", "rename")
    return won.startswith(lost) and losing_op in COVERS_ALL_BELOW


def check_relatives(db, protocol, relative, orders):
    for pair in product(updates(NODE, "u", "<{}/>"), updates(RELATIVES[relative], "v", "<{}/>")):
        for order in orders:
            last = order[-1]
            overlap = len(set(order[:3])) == 2
            expected = last if overlap and must_refuse(protocol, pair[1 - last], pair[last]) else None
            assert interleave(db, protocol, pair, order) == expected, (pair, order)


@pytest.mark.parametrize("protocol", quick(["snax", "optix"], "snax"))
@pytest.mark.parametrize("relative", quick(["same", "parent", "child", "sibling"], "same", "parent"))
def test_concurrent_updates_conflict_as_the_rules_say(db, protocol, relative):
    check_relatives(db, protocol, relative, ONE_COMMIT_ORDER)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["snax", "optix"])
@pytest.mark.parametrize("relative", RELATIVES)
def test_every_interleaving_ends_as_the_rules_say(db, protocol, relative):
    check_relatives(db, protocol, relative, EVERY_ORDER)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["snax", "optix"])
@pytest.mark.parametrize("content", ["<{}/>", "{}"])
def test_every_pair_of_updates_in_mixed_content_matches_the_model(db, protocol, content):
    firsts = [update for path in LEAVES for update in updates(path, "u", content)]
    seconds = [update for path in LEAVES for update in updates(path, "v", "{}")]
    refused = {
        interleave(db, protocol, pair, order)
        for pair in product(firsts, seconds)
        for order in BOTH_COMMIT_ORDERS
    }
    assert refused == {None, 0, 1}
