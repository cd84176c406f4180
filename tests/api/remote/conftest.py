from contextlib import ExitStack

import pytest

import snaxdb
from support.serving import Proxy, Server


@pytest.fixture(scope="session")
def _shared(new_location):
    location = new_location()
    flags = "--lease", "86400"  # or what one test leaves open would end while another counts
    with snaxdb.open(location, durability="none") as local, Server(location, *flags) as server:
        server.local = local
        yield server
        local.check()


@pytest.fixture
def server(_shared):
    """A server with the usual limits and no documents. `local` is a handle on the same store."""
    with _shared.local.transaction() as tx:
        for name in tx.documents():
            tx.drop(name)
    return _shared


@pytest.fixture
def remote(server):
    with snaxdb.connect(server.url) as connection:
        yield connection


@pytest.fixture
def proxy(server):
    with Proxy(server) as started:
        yield started


@pytest.fixture
def serve(db, location):
    """Starts a server of the test's own on the store of `db`."""
    with ExitStack() as servers:
        yield lambda *flags, **tokens: servers.enter_context(Server(location, *flags, **tokens))
