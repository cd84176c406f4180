"""Sharing a test's cases between the default suite and the slow one."""

import pytest


def quick(cases, *chosen):
    """Return one argument's cases for `parametrize`, with all but the chosen ones marked slow."""
    cases = list(cases)
    assert all(case in cases for case in chosen), chosen
    return [case if case in chosen else pytest.param(case, marks=pytest.mark.slow) for case in cases]
