"""The analyser against the definitions themselves: run each schedule on every small tree."""

import random
import re
from collections import Counter
from functools import cache
from itertools import permutations, product

import pytest

from snaxdb.schedules import are_equivalent, is_correct, is_serializable, parse

LABELS = "abz"  # no schedule names z


@cache
def trees(size, labels):
    """Every tree on some of the nodes 1 to `size`, as {node: (parent, label)}, with None for the root."""
    nodes = range(1, size + 1)
    level = [{root: None} for root in nodes]
    found = list(level)
    for _ in nodes[1:]:
        grown = {
            tuple(sorted({**tree, child: edge}.items()))
            for tree in level
            for child in nodes
            if child not in tree
            for edge in product(tree, labels)
        }
        level = [dict(tree) for tree in sorted(grown, key=repr)]
        found += level
    return found


@cache
def matches(path, word):
    steps = path.replace(".", "").replace("*", ".").replace("//", ".*").replace("/", "")
    return re.fullmatch(steps, word) is not None


def word_between(tree, top, node):
    word = ""
    while node != top:
        if tree[node] is None:
            return None
        node, label = tree[node]
        word = label + word
    return word


def apply(tree, verb, parent, label, child):
    if verb == "add" and parent in tree and child not in tree:
        tree[child] = parent, label
        return True
    if verb == "del" and tree.get(child) == (parent, label):
        return all(edge is None or edge[0] != child for edge in tree.values()) and bool(tree.pop(child))
    return False


def run(schedule, tree):
    """The final tree and each transaction's answers, or None if an update fails."""
    tree, answers = dict(tree), {}
    for name, verb, *arguments in schedule:
        if verb == "query":
            start, path = arguments
            words = {node: word_between(tree, start, node) for node in tree}
            found = {node for node, word in words.items() if word is not None and matches(path, word)}
            answers.setdefault(name, []).append(found)
        elif not apply(tree, verb, *arguments):
            return None
    return tree, answers


def domain(schedule, universe):
    updates = [action for action in schedule if action[1] != "query"]
    return [tree for tree in universe if run(updates, tree)]


def alike(first, second, universe):
    return all(run(first, tree) == run(second, tree) for tree in universe)


def parsed(schedule):
    return parse(f"{name}: {verb}({', '.join(map(str, rest))})" for name, verb, *rest in schedule)


def random_schedule(rng, nodes, steps, names):
    """A run on a random tree, and so correct."""
    tree = dict(rng.choice(trees(nodes, "ab")))
    updates = list(product(["add", "del"], range(1, nodes + 1), "ab", range(1, nodes + 1)))
    schedule = []
    for _ in range(rng.randint(3, 8)):
        if rng.random() < 0.3:
            path = "".join(rng.choice(["/", "//"]) + rng.choice("ab*") for _ in range(rng.randint(0, steps)))
            path = path if path.startswith("//") and rng.random() < 0.5 else path.lstrip("/") or "."
            schedule.append((rng.choice(names), "query", rng.randint(1, nodes), path))
        else:
            rng.shuffle(updates)
            schedule.append((rng.choice(names), *next(u for u in updates if apply(tree, *u))))
    return schedule


def reinterleave(rng, schedule):
    names = [action[0] for action in schedule]
    for _ in range(rng.randint(1, 3)):
        names.insert(rng.randrange(len(names)), names.pop(rng.randrange(len(names))))
    queues = {name: [action for action in schedule if action[0] == name] for name in names}
    return [queues[name].pop(0) for name in names]


def serial(schedule, order):
    return [action for name in order for action in schedule if action[0] == name]


def check_the_document_described(reason, first, second, universe):
    """Every tree that fits the reason shows the difference, and there is one."""
    line, node, side = re.search(r"\(line (\d+)\) returns node (\d) in the (\w+)", reason).groups()
    name = first[int(line) - 1][0]
    nth = sum(action[:2] == (name, "query") for action in first[: int(line) - 1])
    fitting = domain(first, universe)
    for anchor, path, start in re.findall(r"node (\d) is at (\S+) below node (\d)", reason):
        word = path.replace("/", "").replace("*", "z")
        fitting = [t for t in fitting if word_between(t, int(start), int(anchor)) == word]
    for anchor, start in re.findall(r"node (\d) is not below node (\d)", reason):
        fitting = [t for t in fitting if word_between(t, int(start), int(anchor)) is None]
    assert fitting
    for tree in fitting:
        returned = [int(node) in run(schedule, tree)[1][name][nth] for schedule in (first, second)]
        assert returned == [side == "first", side == "second"]


def sizes(quick, slow):
    """A path of k steps may need k - 2 nodes between two that the schedule names, so the trees have those."""
    return pytest.mark.parametrize(
        ("nodes", "steps", "count"),
        [
            (4, 2, quick),
            (3, 3, quick),
            pytest.param(4, 2, slow, marks=pytest.mark.slow),
            pytest.param(3, 3, slow, marks=pytest.mark.slow),
            pytest.param(4, 3, slow // 30, marks=pytest.mark.slow),
            pytest.param(3, 4, slow // 30, marks=pytest.mark.slow),
        ],
    )


@pytest.mark.parametrize("length", [3, pytest.param(5, marks=pytest.mark.slow)])
def test_every_short_schedule_is_correct_exactly_when_it_runs_on_some_tree(length):
    updates = list(product(["add", "del"], range(1, 5), "ab", range(1, 5)))
    level, broken = [([], trees(4, "ab"))], set()
    for _ in range(length):
        extended = []
        for (schedule, results), update in product(level, updates):
            longer = [*schedule, ("t", *update)]
            nodes = list(dict.fromkeys(node for action in longer for node in action[2::2]))
            if nodes != list(range(1, len(nodes) + 1)) or longer[0][3] != "a":
                continue  # a renaming of another
            after = [tree for tree in map(dict, results) if apply(tree, *update)]
            verdict = is_correct(parsed(longer))
            assert bool(verdict) == bool(after), longer
            broken.update(re.findall(r"condition (\d)", verdict.reason))
            extended += [(longer, after)] * bool(after)
        level = extended
    assert broken == set("123456789")


@sizes(25, 600)
def test_equivalence_agrees_with_every_small_tree(nodes, steps, count):
    rng, universe, seen = random.Random(count + steps), trees(nodes + steps - 2, LABELS), Counter()
    while seen.total() < count:
        first = random_schedule(rng, nodes, steps, ["t1", "t2", "t3"])
        second = reinterleave(rng, first)
        if first == second or (not is_correct(parsed(second)) and rng.random() < 0.9):
            continue
        verdict = are_equivalent(parsed(first), parsed(second))
        assert bool(verdict) == alike(first, second, universe), (first, second)
        if "returns node" in verdict.reason:
            check_the_document_described(verdict.reason, first, second, universe)
        seen["same" if verdict else "query" if "returns node" in verdict.reason else "updates"] += 1
    assert min(seen["same"], seen["query"], seen["updates"]) >= count // 20


@sizes(30, 600)
def test_serializability_agrees_with_every_order_on_every_small_tree(nodes, steps, count):
    rng, universe, seen = random.Random(count + steps), trees(nodes + steps - 2, LABELS), Counter()
    while seen.total() < count or min(seen[True], seen[False]) < count // 10:
        assert seen.total() < 10 * count, "one of the verdicts hardly occurs"
        schedule = random_schedule(rng, nodes, steps, ["t1", "t2", "t3", "t4"][: rng.randint(2, 4)])
        verdict = is_serializable(parsed(schedule))
        if "on its own" in verdict.reason and rng.random() < 0.9:
            continue
        names = sorted({action[0] for action in schedule})
        if verdict:
            assert sorted(verdict.order) == names
            assert alike(schedule, serial(schedule, verdict.order), universe), schedule
        else:
            own = domain(schedule, universe)
            for order in permutations(names):
                other = serial(schedule, order)
                assert not (alike(schedule, other, own) and alike(schedule, other, universe)), schedule
        seen[bool(verdict)] += 1


@pytest.mark.parametrize("count", [250, pytest.param(5000, marks=pytest.mark.slow)])
def test_moving_a_node_below_its_anchor_is_seen_exactly_when_some_word_above_tells(count):
    rng, seen = random.Random(count), Counter()
    prefixes = ["".join(word) for length in range(1, 6) for word in product(LABELS, repeat=length)]

    def chain(word, base):
        nodes = [2, *range(base, base + len(word) - 1), 3]
        return list(zip(nodes, word, nodes[1:]))

    for _ in range(count):
        path = "".join(rng.choice(["/", "//"]) + rng.choice("aab*") for _ in range(rng.randint(1, 5)))
        path = path if path.startswith("//") else path[1:]
        # Only node 3 has the last label, c, so the others never matter.
        path += rng.choice(["/c", "//c"])
        old, new = ("".join(rng.choices("aab", k=rng.randint(0, 4))) + "c" for _ in range(2))
        move = [("w", "del", *edge) for edge in reversed(chain(old, 10))]
        move += [("w", "add", *edge) for edge in chain(new, 20)]
        query = ("r", "query", 1, path)
        pattern = re.compile(path.replace("*", ".").replace("//", ".*").replace("/", ""))
        same = all(bool(pattern.fullmatch(u + old)) == bool(pattern.fullmatch(u + new)) for u in prefixes)
        assert bool(are_equivalent(parsed([query, *move]), parsed([*move, query]))) == same, (path, old, new)
        seen[same] += old != new
    assert min(seen[True], seen[False]) >= count // 10
