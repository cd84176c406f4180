"""Opening a URL: what is created, what is refused, and that no password shows."""

import subprocess
import sys
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import snaxdb
from support.other_process import OtherProcess
from support.postgres import PASSWORD, free_port

RELATIONS = "SELECT relnamespace::regnamespace::text, relname FROM pg_class WHERE relkind = 'r'"


def refusal(kind, words, url, **options):
    with pytest.raises(kind, match=words) as caught:
        snaxdb.open(url, **options)
    shown = "".join(traceback.format_exception(caught.value)) + repr(caught.value)
    assert not any(part in shown for part in PASSWORD.split("-"))


def test_tables_are_made_in_the_connections_schema_beside_others(postgres, schema):
    postgres.sql(f"CREATE TABLE {schema}.orders AS SELECT 7 AS n")
    before = set(postgres.sql(RELATIONS))
    with snaxdb.open(postgres.url(schema)) as db:
        db.load("it's; --", b"<a>'); DROP TABLE orders; --</a>", message="$1 %s '")
        assert PASSWORD not in repr(db) and schema in repr(db)
    made = set(postgres.sql(RELATIONS)) - before
    assert {(space, name[:7]) for space, name in made} == {(schema, "snaxdb_")}
    assert postgres.sql(f"SELECT n FROM {schema}.orders") == [(7,)]
    assert postgres.sql(f"SELECT count(*) FROM {schema}.snaxdb_leases") == [(0,)]
    with snaxdb.open(postgres.url(schema).replace("postgresql:", "postgres:"), readonly=True) as db:
        assert db.export("it's; --").endswith("<a>'); DROP TABLE orders; --</a>")


def test_a_store_later_in_the_search_path_is_another_store(postgres, schema):
    first = postgres.new_schema()
    with snaxdb.open(postgres.url(schema)) as behind, snaxdb.open(postgres.url(f"{first},{schema}")) as ahead:
        behind.load("a", b"<a/>")
        assert (ahead.documents(), behind.documents()) == ([], ["a"])


def test_hosts_that_start_together_create_one_store(postgres, schema):
    def start(number):
        with OtherProcess(postgres.url(schema)) as other:
            return other.get(f"snaxdb.open(folder).load('{number}', b'<a/>')")

    with ThreadPoolExecutor(3) as pool:
        assert sorted(pool.map(start, range(3))) == [1, 2, 3]


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://app:s3cr3t@w0rd@127.0.0.1:1/db",
        "postgresql://app:s3cr3t/w0rd@127.0.0.1:1/db",
        "postgresql://app:s3cr3t%zzw0rd@127.0.0.1:1/db",
        "postgresql://app:s3cr3t-w0rd@[::1/db",
        "postgresql://app:s3cr3t-w0rd@127.0.0.1:1/db?pasword=s3cr3t",
        "postgresql://app:s3cr3t-w0rd@127.0.0.1:1/db\0",
        "postgresql+psycopg://app:s3cr3t-w0rd@127.0.0.1:1/db",
        Path("postgresql://app:s3cr3t-w0rd@127.0.0.1:1/db"),
        b"postgresql://app:s3cr3t-w0rd@127.0.0.1:1/db",
    ],
    ids=range(9),
)
def test_a_malformed_url_is_refused_without_being_quoted(url, tmp_path, monkeypatch):
    pytest.importorskip("psycopg")
    monkeypatch.chdir(tmp_path)
    refusal(snaxdb.UsageError, "postgresql://", url)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "shown",
    [
        "postgresql://app@127.0.0.1:1,[::1]:2/shop?options=-c%20search_path%3Da,b",
        "postgresql://app%40east@%2Fno%2Fsuch%2Ffolder/my%20shop",
        "postgresql://app@/?service=shop",
    ],
)
def test_the_name_that_is_shown_is_a_url_of_the_same_place(shown):
    pytest.importorskip("psycopg")
    from snaxdb.storage.postgres.url import Url

    assert str(Url(shown.replace("@", f":{PASSWORD}@"))) == shown


def test_a_wrong_url_names_its_fault(postgres, schema):
    url = postgres.url(schema)
    refusal(snaxdb.StorageError, "cannot connect.*refused", postgres.url(schema, ports=[free_port()]))
    refusal(snaxdb.StorageError, "password authentication failed", url.replace(PASSWORD, PASSWORD + "x"))
    refusal(snaxdb.StorageError, '"shop" does not exist', url.replace("/postgres?", "/shop?"))
    refusal(snaxdb.StorageError, "cannot connect.*idna", url.replace("127.0.0.1", "127..1"))
    refusal(snaxdb.UsageError, "percent-encode.*=.*search_path%3D", url.replace("%3D", "="))
    refusal(snaxdb.NotFoundError, "no schema", postgres.url("missing"))
    refusal(snaxdb.NotFoundError, "there is no database", url, create=False)
    refusal(snaxdb.NotFoundError, "there is no database", url, readonly=True)


def test_each_right_that_is_missing_is_named(postgres, schema):
    guest = f"guest_{schema}"
    url = postgres.url(schema, user=guest)
    postgres.sql(
        f"CREATE ROLE {guest} LOGIN PASSWORD '{PASSWORD}'; GRANT USAGE ON SCHEMA {schema} TO {guest}"
    )
    refusal(snaxdb.StorageError, "permission denied for schema.*CREATE", url)
    with snaxdb.open(postgres.url(schema)) as db:
        db.load("a", b"<a>1</a>")
    refusal(snaxdb.StorageError, "permission denied for table.*SELECT", url, readonly=True)
    postgres.sql(f"GRANT SELECT ON ALL TABLES IN SCHEMA {schema} TO {guest}")
    refusal(snaxdb.StorageError, "may not write.*readonly=True", url)
    with snaxdb.open(url, readonly=True) as db, db.transaction() as tx:
        assert tx.query("string(/a)", doc="a").one() == "1"
    postgres.sql(f"GRANT INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA {schema} TO {guest}")
    with snaxdb.open(url) as db:
        assert db.drop("a") == 2
        postgres.sql(f"REVOKE INSERT ON {schema}.snaxdb_records FROM {guest}")
        with pytest.raises(snaxdb.StorageError, match="lacks a right"):
            db.load("b", b"<b/>")
        assert db.last_commit == 2


@pytest.mark.parametrize(
    ("change", "kind", "words"),
    [
        ("UPDATE {}.snaxdb_store SET layout = 2", snaxdb.StorageError, "layout 2.*newer snaxdb"),
        ("ALTER TABLE {}.snaxdb_store RENAME id TO name", snaxdb.NotFoundError, "is not a snaxdb database"),
        ("DROP TABLE {}.snaxdb_store", snaxdb.NotFoundError, "is not a snaxdb database"),
        ("DROP TABLE {}.snaxdb_records", snaxdb.CorruptionError, "lost its table snaxdb_records"),
    ],
)
def test_a_foreign_newer_or_damaged_schema_is_left_alone(postgres, schema, change, kind, words):
    snaxdb.open(postgres.url(schema)).close()
    postgres.sql(change.format(schema))
    before = set(postgres.sql(RELATIONS))
    refusal(kind, words, postgres.url(schema))
    assert set(postgres.sql(RELATIONS)) == before


def test_a_store_that_is_dropped_under_a_handle_can_be_made_again(postgres, schema):
    with snaxdb.open(postgres.url(schema)) as old:
        old.load("old", b"<a/>")
        postgres.sql(f"DROP SCHEMA {schema} CASCADE; CREATE SCHEMA {schema} AUTHORIZATION app")
        with pytest.raises(snaxdb.NotFoundError, match="has been dropped"):
            old.documents()
        with snaxdb.open(postgres.url(schema)) as new:
            new.load("new", b"<b/>")
            assert old.documents() == ["new"]


def test_a_missing_extra_is_named_and_a_folder_needs_none(tmp_path):
    program = f"""
import sys, snaxdb
with snaxdb.open({str(tmp_path / "db")!r}) as db:
    assert not any("psycopg" in name or "postgres" in name for name in sys.modules)
    sys.modules["psycopg"] = None
    for call in snaxdb.open, db.backup:
        try:
            call("postgresql://127.0.0.1:1/db")
        except snaxdb.UsageError as error:
            print(error)
"""
    shown = subprocess.run([sys.executable, "-P", "-c", program], capture_output=True, text=True, check=True)
    assert shown.stdout.count('pip install "snaxdb[postgres]"') == 2
