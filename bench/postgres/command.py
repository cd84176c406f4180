"""The options of `snaxdb bench postgres`, which loads without the driver."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path

import click

from ...api.cli import passwords
from ...api.cli.options import examples
from ...errors import UsageError
from ..harness import BenchRun, reported, xmark_option
from ..report.model import Section


@click.command(epilog=examples("snaxdb bench postgres postgresql://app@localhost/shop"))
@click.argument("url")
@xmark_option
@reported
def postgres(run: BenchRun, url: str, xmark: Path | None) -> list[Section]:
    """Compare a database in PostgreSQL with one in a folder.

    It works in a schema of its own in the database at URL, and drops that at the end.
    """
    if not url.lower().startswith(("postgresql://", "postgres://")):
        raise UsageError("the URL must start with postgresql://")
    if find_spec("psycopg") is None:
        raise UsageError('this benchmark needs psycopg; run: pip install "snaxdb[postgres]"')
    from . import suite

    return suite.measure(run, suite.FULL if run.full else suite.QUICK, passwords.restore(url), xmark)
