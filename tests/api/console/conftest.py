import pytest

import snaxdb
from support.console import Console


@pytest.fixture(scope="session")
def _shared(new_location):
    location = new_location()
    with snaxdb.open(location, durability="none") as local, Console(location, "--no-browser") as started:
        started.local = local
        yield started
        local.check()


@pytest.fixture
def console(_shared):
    """A console on a store without documents. `local` is a handle on the same store."""
    with _shared.local.transaction() as tx:
        for name in tx.documents():
            tx.drop(name)
    return _shared
