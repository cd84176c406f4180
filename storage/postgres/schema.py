"""Finding a store in the connection's schema, and creating one in one transaction."""

from __future__ import annotations

import os
from collections.abc import Iterable
from importlib.resources import files
from typing import Final

from ...errors import CorruptionError, NotFoundError, StorageError
from ..backend import Item, batches
from .link import Link, Statement
from .url import Url

LAYOUT: Final = 1
TABLES: Final = "snaxdb_leases", "snaxdb_records", "snaxdb_server", "snaxdb_store", "snaxdb_writes"

_SURVEY: Final = Statement(
    """SELECT current_schema()::text,
              array(SELECT relname::text FROM pg_class WHERE relnamespace = space.oid AND relname = ANY ($1)),
              (SELECT count(*) = 2 FROM pg_attribute JOIN pg_class ON pg_class.oid = attrelid
                WHERE relnamespace = space.oid AND relname = 'snaxdb_store'
                  AND (attname, atttypid) IN (('layout', 'int4'::regtype), ('id', 'int8'::regtype))),
              current_setting('server_version_num')::integer
         FROM (SELECT (SELECT oid FROM pg_namespace WHERE nspname = current_schema())) space (oid)""",
    "text[]",
)
_MARKER: Final = Statement("SELECT layout, id FROM snaxdb_store")
_BEGIN_CREATING: Final = """BEGIN ISOLATION LEVEL READ COMMITTED;
    SELECT pg_advisory_xact_lock(1936613752, oid::integer)
      FROM pg_namespace WHERE nspname = current_schema()"""
_MARK: Final = Statement(
    """WITH marker AS (INSERT INTO snaxdb_store VALUES ($1, $2))
       INSERT INTO snaxdb_writes VALUES (1, $2, 0, NULL)""",
    "int4 int8",
)
_INSERT: Final = Statement("INSERT INTO snaxdb_records SELECT unnest($1), unnest($2)", "bytea[] bytea[]")
_COMMIT: Final = Statement("COMMIT")
_OLDEST_SERVER: Final = 12


def random_id() -> int:
    """Return a positive bigint that no other client, store or write has."""
    return int.from_bytes(os.urandom(8)) >> 1 | 1


def find(link: Link, url: Url) -> int | None:
    """Return the id of the store in the connection's schema, or None if the schema is free for one."""
    schema, tables, has_marker, release = link.call(_SURVEY, [*TABLES])
    if release < _OLDEST_SERVER * 10_000:
        raise StorageError(
            f"{url} is PostgreSQL {release // 10_000}, and snaxdb needs {_OLDEST_SERVER} or later"
        )
    if schema is None:
        raise NotFoundError(
            f"{url} has no schema to use; create the one that its search_path names, and grant USAGE on it"
        )
    if not tables:
        return None
    if not (marker := has_marker and link.call(_MARKER)):
        raise NotFoundError(
            f"the schema {schema!r} of {url} has a table {min(tables)} and is not a snaxdb database; "
            "choose another with ?options=-csearch_path%3DSCHEMA"
        )
    if marker[0] != LAYOUT:
        raise StorageError(
            f"{url} has tables of layout {marker[0]}, and this snaxdb knows layout {LAYOUT}; "
            "upgrade to a newer snaxdb to open it"
        )
    if lost := set(TABLES).difference(tables):
        raise CorruptionError(f"the store is damaged: {url} has lost its table {min(lost)}; restore a backup")
    return int(marker[1])


def create(link: Link, url: Url, items: Iterable[Item]) -> bool:
    """Create a store with some records and return True, unless there is one. Close the link if this fails."""
    link.run_script(_BEGIN_CREATING)
    is_new = find(link, url) is None
    if is_new:
        link.run_script(files(__package__).joinpath("schema.sql").read_text(encoding="utf-8"))
        link.run_script("SELECT snaxdb_set_durability(true)")
        link.call(_MARK, LAYOUT, random_id())
        for batch in batches(items):
            link.call(_INSERT, [*batch], [*batch.values()])
    link.commit(_COMMIT)
    return is_new
