"""Sharing a test's cases between the default suite and the slow one."""

import os

import pytest


def quick(cases, *chosen):
    """Return one argument's cases for `parametrize`, with all but the chosen ones marked slow."""
    cases = list(cases)
    assert all(case in cases for case in chosen), chosen
    return [case if case in chosen else pytest.param(case, marks=pytest.mark.slow) for case in cases]


def more_seeds(usual):
    """Return so many seeds, or those that `SNAXDB_SEEDS` asks for, as in `50` or `50-80`."""
    return range(*map(int, os.environ.get("SNAXDB_SEEDS", str(usual)).split("-")))
