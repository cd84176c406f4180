"""Sets, and the values of NumPy and pandas, as the plain Python values that they stand for.

Neither library is imported: whoever passes one of its values has done that.
"""

from __future__ import annotations

import sys
from collections.abc import Set, ValuesView
from contextlib import suppress
from typing import Any

from ...errors import UsageError


def native(value: Any) -> Any:
    """Return a list for a collection, None for a missing value, a scalar's Python twin, or else the value."""
    if isinstance(value, set | frozenset):
        with suppress(TypeError):
            return sorted(value)  # so that every process gives the same order
    if isinstance(value, Set | ValuesView):
        return list(value)
    if (pandas := sys.modules.get("pandas")) is not None:
        if value is pandas.NA or value is pandas.NaT:
            return None
        if isinstance(value, pandas.DataFrame):
            if not value.columns.is_unique:
                raise UsageError("a DataFrame's rows become maps, so its columns need different names")
            columns = [_column(column) for _, column in value.items()]
            return [dict(zip(value.columns, row)) for row in zip(*columns)]
        if isinstance(value, pandas.MultiIndex):
            return list(value)
        if isinstance(value, pandas.Series | pandas.Index | pandas.api.extensions.ExtensionArray):
            return _column(value)
    if (numpy := sys.modules.get("numpy")) is not None:
        if value is getattr(sys.modules.get("numpy.ma"), "masked", ...):
            return None
        if isinstance(value, numpy.ndarray):
            rows = value.A if isinstance(value, numpy.matrix) else value  # whose rows are matrices again
            return list(rows) if value.ndim else native(value[()])
        if isinstance(value, numpy.generic):
            return _scalar(value)
    return value


def _column(column: Any) -> list[Any]:
    """Return a column's values. pandas marks a missing one with NaN, whatever the column's type."""
    values = column.to_numpy() if column.dtype.kind == "f" else column  # iteration would widen a float32
    return [None if is_missing else value for value, is_missing in zip(values, column.isna())]


def _scalar(value: Any) -> Any:
    kind = value.dtype.kind
    if kind == "f":
        return float(str(value))  # the float32 nearest to 0.1 is meant as 0.1
    if kind == "m" and value.dtype.name.endswith(("[M]", "[Y]")):  # which a timedelta cannot hold
        raise UsageError(
            "months and years have no fixed length; pass a number, or an xs:yearMonthDuration's text"
        )
    if kind in "mM" and isinstance(value.item(), int):  # Python has no type with its precision
        return value.astype(f"{kind}8[us]").item()
    return value.item() if kind in "biumMSU" else value
