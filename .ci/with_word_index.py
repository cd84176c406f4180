"""Runs a script, with its arguments, so that each database that it opens keeps a word index."""

import runpy
import sys
from typing import Any

import snaxdb

plain_open = snaxdb.open


def open_with_index(*arguments: Any, **options: Any) -> snaxdb.Database:
    db = plain_open(*arguments, **options)
    db.fulltext = True
    return db


snaxdb.open = open_with_index
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
