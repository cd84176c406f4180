import gc
import os

import pytest
from hypothesis import HealthCheck, settings

import snaxdb
from support.postgres import Server, require

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--backend", choices=["folder", "postgres"], default="folder", help="of the tests' stores"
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


@pytest.fixture
def location(request, tmp_path):
    """Where a test's database goes: a folder, or with `--backend=postgres` a schema."""
    is_postgres = request.config.getoption("backend") == "postgres"
    return request.getfixturevalue("postgres_url") if is_postgres else tmp_path / "db"


@pytest.fixture
def db(location):
    """An open database, which must be consistent when the test ends."""
    with snaxdb.open(location, durability="none") as database:
        yield database
        database.check()


@pytest.fixture(scope="module", autouse=True)
def _cheap_collections():
    """What earlier modules left in caches would make each full collection take half a second."""
    gc.collect()
    gc.freeze()
