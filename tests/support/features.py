"""Noting that a feature really took part in a run, so that a test of them all together cannot pass idly."""

import pkgutil
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

# A feature has been used when this function, named as its caller finds it, returns. One that may decline
# its work must return something.
FEATURES = {
    "renumbering": "snaxdb.mvcc.write.editor:renumbered",
    "collection index": "snaxdb.mvcc.read.collection:candidates",
    "word index": "snaxdb.mvcc.word_index.search:WordReader.find",
    "word index step": "snaxdb.mvcc.word_index.upkeep:step",
    "word index off": "snaxdb.mvcc.word_index.upkeep:switch_off",
    "merging checkin": "snaxdb.api.working_copy.checkin:_Attempt._merge",
    "revert": "snaxdb.mvcc.revert:Reversal.undo_edits",
    "module": "snaxdb.mvcc.modules:write",
    "claim": "snaxdb.txn.priority:Turn.claim",
    "upgrade": "snaxdb.mvcc.write_batch:upgrade",
    "backfill": "snaxdb.mvcc.collection_index:_unless_large",
}
_MAY_DECLINE = {"renumbering", "collection index", "word index", "word index step"}
OF_A_NEW_STORE = FEATURES.keys() - {"upgrade", "backfill"}


def twin_for(seed):
    """The environment of a seed's process. Every third one runs without the accelerator."""
    return {} if seed % 3 else {"SNAXDB_ACCELERATOR": "python"}


def holder_of(target):
    """The module or class that has a function, which is named as "module:Class.name", and its name there."""
    module, _, path = target.partition(":")
    holder, _, name = path.rpartition(".")
    return pkgutil.resolve_name(f"{module}:{holder}"), name


@contextmanager
def noting(note):
    """Calls `note` with a feature's name whenever it is used."""

    def noted(feature, function):
        def call(*arguments, **options):
            result = function(*arguments, **options)
            if result or feature not in _MAY_DECLINE:
                note(feature)
            return result

        return call

    with ExitStack() as stack:
        for feature, target in FEATURES.items():
            holder, name = holder_of(target)
            stack.enter_context(patch.object(holder, name, noted(feature, getattr(holder, name))))
        yield
