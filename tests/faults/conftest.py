import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from faults import ledger
from faults.processes import in_new_interpreter


@pytest.fixture(autouse=True)
def small_batches():
    with ledger.small_batches():
        yield


@pytest.fixture
def folder(tmp_path):
    """A closed store that holds the ledger."""
    return ledger.create(tmp_path / "ledger")


@pytest.fixture
def receipts(tmp_path):
    return ledger.Receipts(tmp_path / "receipts")


@pytest.fixture(scope="session")
def preloaded(tmp_path_factory):
    """Calls a function in a process whose writes and syncs pass through disk.c."""
    compiler = shutil.which("cc")
    if sys.platform != "linux" or compiler is None:
        pytest.skip("needs Linux and a C compiler")
    library = tmp_path_factory.mktemp("shim") / "disk.so"
    subprocess.run(
        [compiler, "-shared", "-fPIC", "-o", library, Path(__file__).with_name("disk.c")], check=True
    )
    return partial(in_new_interpreter, LD_PRELOAD=str(library))
