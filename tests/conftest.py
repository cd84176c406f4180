import gc
import os
import signal

import pytest
from hypothesis import HealthCheck, settings

import snaxdb
from support.postgres import Server, require
from support.release import unpack

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    text = "`postgres` runs the tests that use a `location` or PostgreSQL, all on PostgreSQL"
    parser.addoption("--backend", choices=["folder", "postgres"], default="folder", help=text)


def pytest_configure():
    if os.name == "posix" and signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda *_: None)  # or under `nohup` the tests' children ignore it too


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(config, items):
    for item in items:
        if "postgres" in item.fixturenames or item.path.parent.name == "postgres":
            item.add_marker("postgres")
    if config.getoption("backend") == "postgres":
        config.hook.pytest_deselected(items=[item for item in items if not _runs_on_postgres(item)])
        items[:] = filter(_runs_on_postgres, items)


def _runs_on_postgres(item):
    is_portable = "new_location" in item.fixturenames and not item.get_closest_marker("folder")
    return is_portable or item.get_closest_marker("postgres")


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", ())
    if count := sum("needs PostgreSQL" in str(report.longrepr) for report in skipped):
        terminalreporter.write_line(
            f"Tests of PostgreSQL skipped: {count}. They need a server, such as Debian's `postgresql`.",
            yellow=True,
        )


def pytest_runtest_setup(item):
    if os.name != "posix" and item.get_closest_marker("posix"):
        pytest.skip("needs POSIX")


@pytest.fixture(scope="session")
def postgres():
    """A PostgreSQL server that tests share, each with a schema of its own."""
    require()
    with Server() as server:
        yield server


@pytest.fixture
def postgres_url(postgres):
    schema = postgres.new_schema()
    yield postgres.url(schema)
    postgres.sql(f"DROP SCHEMA IF EXISTS {schema} CASCADE")


@pytest.fixture(scope="session")
def on_postgres(request):
    return request.config.getoption("backend") == "postgres"


@pytest.fixture(scope="session")
def new_location(request, on_postgres, tmp_path_factory):
    """Gives a place for one more database: a folder, or with `--backend=postgres` a schema."""
    if not on_postgres:
        return lambda: tmp_path_factory.mktemp("store") / "db"
    server = request.getfixturevalue("postgres")
    return lambda: server.url(server.new_schema())


@pytest.fixture
def location(request, on_postgres, new_location, tmp_path):
    """Where a test's database goes. As a folder, it is `db` in `tmp_path`."""
    yield request.getfixturevalue("postgres_url") if on_postgres else tmp_path / "db"
    assert not (on_postgres and (tmp_path / "db").exists()), "use `location`, or mark the test `folder`"


@pytest.fixture
def db(location, on_postgres):
    """An open database, which must be consistent when the test ends."""
    with snaxdb.open(location, durability="none") as database:
        assert (type(database._handle.engine.backend).__name__ == "PostgresBackend") == on_postgres
        yield database
        database.check()


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """A folder from which release 0.1 can be imported."""
    return unpack(tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="module", autouse=True)
def _cheap_collections():
    """What earlier modules left in caches would make each full collection take half a second."""
    gc.collect()
    gc.freeze()
