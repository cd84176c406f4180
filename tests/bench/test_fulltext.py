from contextlib import ExitStack

import pytest

from snaxdb.bench import fulltext
from snaxdb.bench.harness import BenchRun
from snaxdb.bench.peers import basex
from snaxdb.bench.peers.timing import Cadence
from snaxdb.bench.workloads import sites


@pytest.mark.slow
def test_searches_and_edits_are_audited_and_reported(tmp_path):
    run, once = BenchRun(tmp_path), Cadence(1, 0, 0)
    site = sites.generated(run, 0.002)
    with ExitStack() as stack:
        server = stack.enter_context(basex.serving(tmp_path / "basex")) if basex.installed() else None
        section = fulltext.searches(run, {"sites": {"sites/a": site, "sites/b": site}}, server, once, [])
    times, builds = section.tables
    assert times.rows[0][0] == "sites: count, rare word" and builds.rows[0][2] > 0
    assert not server or section.notes == []  # BaseX agrees on every term
    assert [row[0] for row in fulltext.edits(run, site, once).tables[0].rows] == ["full", "none"]
