"""Undoing one commit while keeping later work: a three-way merge of the states before it, after it, and now.

    documents.py   what the commit loaded and dropped, and the documents that it edited
    timeline.py    the commits since, and the label that each node has now
    entries.py     where one commit left the characters of its texts
    weave.py       one order for all the nodes and characters that an element has had
    plan.py        which nodes to remove, bring back or reset, and whether later work stands in the way
    siblings.py    today's siblings with what comes back among them, and their labels
    writer.py      the rows and notes

Nodes come back under their old labels, with their old spelling. So they are the same nodes to a diff, and an
earlier commit can be undone in turn.
"""

from .documents import Reversal
from .timeline import AlreadyUndone, Dependency

__all__ = ["AlreadyUndone", "Dependency", "Reversal"]
