from itertools import count

import pytest

import snaxdb
from support.relay import Relay


@pytest.fixture
def schema(postgres):
    return postgres.new_schema()


@pytest.fixture
def relay(postgres):
    with Relay(postgres.port) as relay:
        yield relay


@pytest.fixture
def host(postgres, schema):
    """Opens the schema as another host would: with its own connections, caches and lease."""
    opened, numbers = [], count()

    def open_one(through=None, **options):
        ports = through and [through.port]
        url = postgres.url(schema, ports=ports, application_name=f"host{next(numbers)}", connect_timeout=2)
        opened.append(snaxdb.open(url, **options))
        return opened[-1]

    yield open_one
    for db in opened:
        db.close()
