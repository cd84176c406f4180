import pytest

from snaxdb.bench import counter
from snaxdb.bench.harness import BenchRun


@pytest.mark.slow
def test_each_heat_is_audited_and_reported(tmp_path):
    (table,) = counter.measure(BenchRun(tmp_path), [2], 0.05).tables
    assert [row[:2] for row in table.rows] == [["snax", 2], ["optix", 2]]
    for _, _, rate, _, _, ratio, most, fairness in table.rows:
        assert rate > 0 and ratio >= 1 and 1 <= most <= 10 and 0 < fairness <= 1
