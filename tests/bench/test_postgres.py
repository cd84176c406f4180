import socket
import socketserver
import threading

import pytest
from click.testing import CliRunner

from snaxdb.bench.harness import BenchRun, _circumstances
from snaxdb.bench.peers.timing import Cadence
from snaxdb.bench.postgres.command import postgres as command
from snaxdb.bench.postgres.relay import relaying
from snaxdb.errors import StorageError, UsageError
from support.postgres import PASSWORD

OBJECTS = "SELECT array(SELECT oid FROM pg_namespace UNION SELECT oid FROM pg_class ORDER BY 1)"


@pytest.fixture
def own_url(postgres):
    """A database in which the role may create schemas."""
    postgres.sql("GRANT CREATE ON DATABASE postgres TO app")
    yield postgres.url("public")
    postgres.sql("REVOKE CREATE ON DATABASE postgres FROM app")


@pytest.mark.slow
def test_a_small_run_reports_every_table_and_leaves_nothing(postgres, own_url, tmp_path):
    from snaxdb.bench.postgres import suite

    size = suite.PostgresSize(0.001, Cadence(1, 0.02, 0), 20, (0, 10), 2, 1, (2,), 0.05)
    before, run = postgres.sql(OBJECTS), BenchRun(tmp_path)
    sections = suite.measure(run, size, own_url)
    assert postgres.sql(OBJECTS) == before and PASSWORD not in repr((sections, run.facts))
    bids, trips, distance, contention = (section.tables[0].rows for section in sections)
    assert len(bids) == 3 and all(rate.value > 0 for _, rate, *_ in bids)
    assert "fsync off" in sections[0].notes[0]
    assert len(trips) == 7 and all(1 <= mean <= worst <= 50 for _, _, mean, worst in trips)
    assert distance[1][0] == "10 ms" and distance[1][1].value >= 0.01
    assert [row[:2] for row in contention] == [["Folder", 2], ["PostgreSQL", 2]]


def test_an_interrupted_run_drops_its_schema(postgres, own_url):
    import snaxdb
    from snaxdb.bench.postgres.scratch import scratch_schema

    before = postgres.sql(OBJECTS)
    with pytest.raises(KeyboardInterrupt), scratch_schema(own_url) as scratch, snaxdb.open(scratch.url):
        assert postgres.sql(OBJECTS) != before
        raise KeyboardInterrupt
    assert postgres.sql(OBJECTS) == before


def test_a_role_that_cannot_create_a_schema_is_told_what_it_needs(postgres_url):
    from snaxdb.bench.postgres.scratch import scratch_schema

    with pytest.raises(StorageError, match="grant it CREATE") as caught, scratch_schema(postgres_url):
        pass
    assert PASSWORD not in str(caught.value)


def test_a_folder_is_refused_as_the_url(tmp_path):
    result = CliRunner().invoke(command, [str(tmp_path), "-o", str(tmp_path / "report")])
    assert isinstance(result.exception, UsageError)


def test_the_report_does_not_quote_the_url(monkeypatch):
    monkeypatch.setattr("sys.argv", ["snaxdb", "bench", "postgres", "postgresql://app:secret@127.0.0.1/shop"])
    assert _circumstances()["Command"] == "snaxdb bench postgres URL"


@pytest.mark.slow
def test_the_relay_counts_one_round_trip_for_each_request_whatever_its_size():
    class Echo(socketserver.StreamRequestHandler):
        def handle(self):
            for line in self.rfile:
                self.wfile.write(line)

    def ask():
        with socket.create_connection(("127.0.0.1", relay.port)) as client, client.makefile("rb") as replies:
            for size in 1, 2_000_000, 10:
                client.sendall(line := b"x" * size + b"\n")
                assert replies.readline() == line

    with socketserver.TCPServer(("127.0.0.1", 0), Echo) as server, relaying(server.server_address) as relay:
        threading.Thread(target=server.handle_request, daemon=True).start()
        assert relay.count(ask) == 3
