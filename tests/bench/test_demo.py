import os
import subprocess
import sys
from decimal import Decimal

import pytest

from snaxdb.bench.demo import Receipt, audit

BEFORE = '<site><name>n</name><open_auction id="a"><current>1</current></open_auction></site>'
FIRST, SECOND = (f'<bidder id="b{n}"><increase>{n}</increase></bidder>' for n in (2, 3))
AFTER = BEFORE.replace("<current>1", f"{FIRST}{SECOND}<current>6")
RECEIPTS = [Receipt(3, "b3", "a", Decimal(3), 1), Receipt(2, "b2", "a", Decimal(2), 1)]


@pytest.mark.slow
def test_the_demo_passes_its_checks_and_leaves_nothing_behind(tmp_path):
    environment = {**os.environ, "TMPDIR": str(tmp_path), "PYTHONIOENCODING": "ascii"}
    command = [sys.executable, "-m", "snaxdb", "demo"]
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr, os.listdir(tmp_path)) == (0, "", [])
    assert "each of the 200 bids is there once" in done.stdout and "OptiX refuses" in done.stdout


@pytest.mark.parametrize(
    ("after", "verdicts"),
    [
        (AFTER, [True, True, True]),
        (AFTER.replace(FIRST, ""), [False, True, True]),
        (AFTER.replace(FIRST, FIRST * 2), [False, True, True]),
        (AFTER.replace(FIRST + SECOND, SECOND + FIRST), [False, True, True]),
        (AFTER.replace("<current>6", "<current>4"), [True, False, True]),
        (AFTER.replace(">n<", ">m<"), [True, True, False]),
    ],
)
def test_the_audit_catches_each_kind_of_fault(after, verdicts):
    assert list(audit(BEFORE.encode(), after.encode(), RECEIPTS).values()) == verdicts
