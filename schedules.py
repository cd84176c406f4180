"""Decide, with no document at hand, whether schedules are correct, equivalent or serializable.

>>> schedule = parse(["t1: add(1, a, 2)", "t2: query(1, a)", "t1: del(1, a, 2)"])
>>> bool(is_correct(schedule)), bool(is_serializable(schedule))
(True, False)
"""

from .txn.schedules.correctness import is_correct
from .txn.schedules.equivalence import are_equivalent
from .txn.schedules.model import Schedule, Verdict
from .txn.schedules.notation import parse
from .txn.schedules.serializability import is_serializable

__all__ = ["Schedule", "Verdict", "are_equivalent", "is_correct", "is_serializable", "parse"]
