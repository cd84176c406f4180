import math
import random
from collections import Counter

import pytest
from lxml import etree

import snaxdb
from snaxdb.bench.harness import BenchRun
from snaxdb.bench.thesis import command
from snaxdb.bench.thesis.clients import DOCUMENT, Point, Span, drive, rehearse, summarise
from snaxdb.bench.thesis.mix import PERCENT, QUERIES, AuctionWorkload
from snaxdb.bench.thesis.trees import DEEP, FLAT, TreeWorkload
from snaxdb.bench.workloads import sites
from support.sampling import quick


@pytest.fixture(params=["tree", "auction"])
def workload(request, tmp_path):
    if request.param == "tree":
        return TreeWorkload(DEEP, 0.5)
    return AuctionWorkload(sites.generated(BenchRun(tmp_path), 0.0005))


@pytest.mark.parametrize("shape", [FLAT, DEEP])
def test_the_trees_have_the_size_and_depth_of_the_thesis(shape):
    root = etree.fromstring(shape.xml({}))
    assert len(root.xpath("//node() | //@*")) == 577
    assert {len(leaf.xpath("ancestor::*")) + 2 for leaf in root.xpath("//*[text()]")} == {shape.depth}


@pytest.mark.parametrize("reads", [0.0, 0.5])
@pytest.mark.parametrize("shape", [FLAT, DEEP])
def test_tree_transactions_have_five_rehearsed_operations(shape, reads):
    workload, source = TreeWorkload(shape, reads), random.Random(1)
    drawn = [workload.draw(source) for _ in range(400)]
    assert {len(steps) for steps in drawn} == {5}
    steps = [step for steps in drawn for step in steps]
    assert Counter(step.kind for step in steps)["read"] / len(steps) == pytest.approx(reads, abs=0.05)
    assert {step.statement for step in steps} <= {step.statement for step in workload.rehearsal()}
    for kind in " into ", " before ", " after ", "delete", "rename", "replace node", "replace value":
        assert any(kind in step.statement for step in steps)


def test_three_operations_in_four_of_the_auction_mix_are_queries():
    assert (sum(PERCENT[name] for name in QUERIES), sum(PERCENT.values())) == (75, 100)


def test_a_summary_counts_aborts_and_overlap():
    spans = [Span(0, 4, 4), Span(1, 2, 1), Span(3, 6, 1), Span(8, 10, 2)]
    point = summarise(spans, 10, 1, {"wait": 2})
    assert (point.rate, point.mean, point.p99, point.split) == (0.4, 2.5, 4, {"wait": 0.5})
    assert (point.aborts, point.overlap, point.in_flight) == (0.5, 0.75, 10 / 8)


@pytest.mark.parametrize("protocol", quick(["snax", "optix", "lockx"], "snax"))
def test_concurrent_clients_pass_the_audit(tmp_path, workload, protocol):
    with snaxdb.open(tmp_path / "db", protocol=protocol, durability="none") as db:
        point = drive(db, workload, math.inf, 0.1, 0, seed=3)
    assert point.commits >= 4
    assert set(point.split) == ({"wait", "lock", "query"} if protocol == "lockx" else set())


def test_the_audit_notices_a_lost_update(db, workload):
    db.load(DOCUMENT, workload.xml)
    source = random.Random(0)
    for _ in range(20):
        operations = workload.draw(source)
        with db.transaction() as tx:
            for operation in operations:
                workload.perform(tx, operation)
            workload.committed(tx.commit() or 0, operations)
    workload.audit(db)
    workload.committed(1000, [op for _ in range(9) for op in workload.draw(source)])
    with pytest.raises(snaxdb.Error, match="audit failed"):
        workload.audit(db)


def test_a_rehearsal_leaves_nothing_behind(db):
    workload = TreeWorkload(FLAT, 0)
    rehearse(db, workload)
    assert db.query("/", doc=DOCUMENT).serialize() == workload.xml.decode()


def test_every_protocol_climbs_the_same_rates(tmp_path):
    experiment = command.Experiment("Flat", "", lambda: TreeWorkload(FLAT, 0.5))
    curves = command.sweep(BenchRun(tmp_path), experiment, 2, 0.02, 0)
    fastest = max(points[-1].rate for points in curves.values())
    assert list(curves) == ["SnaX", "OptiX", "LockX"]
    for points in curves.values():
        assert [point.target for point in points] == pytest.approx([fastest / 2, fastest, math.inf])


def curve(saturation, *paced):
    """Each of `paced` is a target rate, the rate reached, and the mean response time."""
    return [
        Point(target, 1, rate, mean, 0, 0, 0, 0, {})
        for target, rate, mean in [*paced, (math.inf, saturation, 9)]
    ]


@pytest.mark.parametrize(
    ("locked", "other", "ratio"),
    [
        (
            curve(25, (10, 10, 2), (20, 19, 8), (30, 29, 99)),
            curve(90, (10, 10, 1), (20, 20, 1), (30, 30, 1)),
            4,
        ),
        (curve(17, (18, 16, 165)), curve(128, (18, 18, 9)), None),
        (curve(25, (10, 10, 2), (20, 12, 99)), curve(90, (10, 10, 1), (20, 20, 1)), 2),
        (curve(90, (10, 10, 2), (20, 20, 2)), curve(15, (10, 10, 1), (20, 15, 99)), 2),
    ],
    ids=["past saturation", "no common rate", "fallen behind", "the other is overloaded"],
)
def test_response_times_are_compared_only_at_rates_that_both_sustain(locked, other, ratio):
    assert command.slowdown({"LockX": locked, "SnaX": other}, "SnaX") == pytest.approx(ratio)
