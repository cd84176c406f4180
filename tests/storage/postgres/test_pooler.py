"""Behind PgBouncer, where each transaction may run in another session."""

import os
import shutil
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

import snaxdb
from faults import ledger
from faults.processes import wait_until
from support.other_process import OtherProcess
from support.postgres import PASSWORD, as_unprivileged, free_port

PGBOUNCER = shutil.which("pgbouncer", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture(params=["transaction", "session"])
def pooled(request, postgres, schema):
    if PGBOUNCER is None:
        (pytest.fail if os.environ.get("SNAXDB_TEST_POSTGRES") else pytest.skip)("needs pgbouncer")
    role, port = f"pooled_{schema}", free_port()
    postgres.sql(f"CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}' IN ROLE app")
    postgres.sql(f"ALTER ROLE {role} SET search_path = {schema}")
    (users := postgres.folder / "users.txt").write_text(f'"{role}" "{PASSWORD}"\n')
    (settings := postgres.folder / "pgbouncer.ini").write_text(
        f"[databases]\nshop = host=127.0.0.1 port={postgres.port} dbname=postgres\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        f"auth_type = scram-sha-256\nauth_file = {users}\n"
        f"pool_mode = {request.param}\nserver_round_robin = 1\n"
    )
    with subprocess.Popen([PGBOUNCER, "-q", settings], cwd=postgres.folder, **as_unprivileged()) as pooler:
        try:
            wait_until(lambda: is_listening(port))
            yield f"postgresql://{role}:{PASSWORD}@127.0.0.1:{port}/shop"
        finally:
            pooler.terminate()


def test_hosts_write_follow_and_back_up_through_a_pooler(pooled, postgres, schema, tmp_path):
    first, second = (snaxdb.open(f"{pooled}?application_name={name}") for name in "ab")
    with first, second, ThreadPoolExecutor(4) as pool:
        ledger.start(first)
        first.history, entries = None, second.follow()
        acknowledged = list(
            pool.map(lambda n: ledger.post((first, second)[n % 2], f"n{n}", n % 4), range(16))
        )
        assert [next(entries).commit for _ in acknowledged] == list(range(2, 18))
        second.backup(tmp_path / "copy")
    assert len(ledger.audit_folder(tmp_path / "copy", acknowledged)) == 16
    wait_until(lambda: postgres.advisory_locks(schema) == 0)


def test_a_killed_hosts_role_lasts_until_its_lease_expires(pooled, postgres, schema):
    with OtherProcess(pooled, "db = snaxdb.open(folder, protocol='lockx')"):
        pass
    with pytest.raises(snaxdb.BusyError):
        snaxdb.open(pooled)
    postgres.sql(f"UPDATE {schema}.snaxdb_leases SET expires = now()")
    with snaxdb.open(pooled) as db:
        assert db.load("d", b"<r/>") == 1
