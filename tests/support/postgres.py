"""A real PostgreSQL server in a scratch folder, on 127.0.0.1 and run by an unprivileged user."""

import glob
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path

import pytest

PASSWORD = "s3cr3t-w0rd"  # of the role `app`, which is no superuser
_QUICK = {"fsync": "off", "shared_buffers": "32MB", "wal_retrieve_retry_interval": "100ms"}
_SCRAM = {"password_encryption": "scram-sha-256"}  # the default only from PostgreSQL 14 on


def programs():
    """The folder of PostgreSQL's server programs, or None."""
    debian = sorted(glob.glob("/usr/lib/postgresql/*/bin/initdb"), key=lambda path: float(path.split("/")[4]))
    found = shutil.which("initdb") or (debian and debian[-1])
    return Path(found).resolve().parent if found and os.name == "posix" else None


def require():
    """Skip a test that needs a server where there is none, unless SNAXDB_TEST_POSTGRES demands it."""
    if os.environ.get("SNAXDB_TEST_POSTGRES") == "0":
        pytest.skip("SNAXDB_TEST_POSTGRES is 0")
    if programs() is None or find_spec("psycopg") is None:
        stop = pytest.fail if os.environ.get("SNAXDB_TEST_POSTGRES") else pytest.skip
        stop("needs PostgreSQL's server programs, such as Debian's `postgresql`, and the `postgres` extra")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def as_unprivileged():
    """Options for `subprocess`, since PostgreSQL refuses to run as root."""
    return {"user": 65534, "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}


class Server:
    """A new cluster or, given a `primary`, a hot standby of one. It is running, until `remove`."""

    def __init__(self, primary=None, **settings):
        self.folder = Path(tempfile.mkdtemp(prefix="snaxdb-pg-"))  # pytest's folders are closed to others
        self.data, self.port, self.process = self.folder / "data", free_port(), None
        self.settings = _QUICK | _SCRAM | settings
        self._schemas = {}  # when each was made
        if os.geteuid() == 0:
            os.chown(self.folder, 65534, 65534)
        if primary is not None:
            source = f"host=127.0.0.1 port={primary.port} user=admin"
            self._run("pg_basebackup", "-d", source, "-D", self.data, "-R", "-N", "-c", "fast")
            self.start()
            return
        self._run("initdb", "-D", self.data, "-U", "admin", "-N", "-E", "UTF8", "--locale=C", "-A", "trust")
        rules = (
            "all admin 127.0.0.1/32 trust",
            "replication admin 127.0.0.1/32 trust",
            "all all 127.0.0.1/32 scram-sha-256",
        )
        (self.data / "pg_hba.conf").write_text("".join(f"host {rule}\n" for rule in rules))
        self.start()
        self.sql(f"CREATE ROLE app LOGIN PASSWORD '{PASSWORD}'")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.remove()

    def start(self):
        import psycopg

        settings = {"listen_addresses": "127.0.0.1", "port": self.port, "unix_socket_directories": ""}
        options = [f"--{name}={value}" for name, value in (settings | self.settings).items()]
        with open(self.folder / "log", "ab") as log:
            command = [programs() / "postgres", "-D", self.data, *options]
            self.process = subprocess.Popen(
                command, cwd=self.folder, stdout=log, stderr=log, **as_unprivileged()
            )
        deadline = time.monotonic() + 120
        while True:
            try:
                return self.sql("SELECT")
            except psycopg.OperationalError:
                assert self.process.poll() is None and time.monotonic() < deadline, self.log()
                time.sleep(0.02)

    def stop(self):
        """Shut down cleanly."""
        self._end(signal.SIGINT)

    def crash(self):
        """Stop at once, without a checkpoint, so that the next start is a recovery."""
        self._end(signal.SIGQUIT)

    def promote(self):
        assert self.sql("SELECT pg_promote()") == [(True,)]

    def remove(self):
        self.crash()
        shutil.rmtree(self.folder)

    def log(self):
        return (self.folder / "log").read_text()

    def sql(self, statement, *values):
        """Run a statement as the superuser, and return its rows."""
        import psycopg

        with psycopg.connect(
            host="127.0.0.1", port=self.port, user="admin", dbname="postgres", autocommit=True
        ) as admin:
            cursor = admin.execute(statement, values or None)
            return cursor.fetchall() if cursor.description is not None else None

    def new_schema(self):
        """Make an empty schema that `app` owns, and return its name."""
        name = f"s{len(self._schemas)}"
        self._schemas[name] = datetime.now(UTC)
        self.sql(f"CREATE SCHEMA {name} AUTHORIZATION app")
        return name

    def advisory_locks(self, schema):
        """Count those of the sessions that began after the schema was made, and so not for another test."""
        held = "SELECT FROM pg_locks JOIN pg_stat_activity USING (pid) WHERE locktype = 'advisory'"
        return len(self.sql(f"{held} AND backend_start > %s", self._schemas[schema]))

    def url(self, schema, *, ports=None, user="app", **settings):
        """The URL of a schema. Other `ports` may stand for proxies, or for several hosts."""
        hosts = ",".join(f"127.0.0.1:{port}" for port in ports or [self.port])
        more = "".join(f"&{name}={value}" for name, value in settings.items())
        return f"postgresql://{user}:{PASSWORD}@{hosts}/postgres?options=-csearch_path%3D{schema}{more}"

    def _end(self, how):
        if self.process is not None:
            self.process.send_signal(how)
            self.process.wait()
            self.process = None

    def _run(self, program, *arguments):
        done = subprocess.run(
            [programs() / program, *arguments], cwd=self.folder, capture_output=True, **as_unprivileged()
        )
        assert done.returncode == 0, done.stderr
