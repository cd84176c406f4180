"""`index-of` in a loop, which hashes a sequence of texts that it is asked to search again."""

from __future__ import annotations

from functools import cached_property

from ..planner import plan
from ..planner.analysis import free, library_name
from ..values import STRINGS, Items
from ..values.deadline import sliced
from .core import Compiler, Value
from .runtime import Frame
from .variables import is_kept, remembered


class _Searched:
    def __init__(self, atoms: Items) -> None:
        self.atoms = atoms
        self.searches = 0

    @cached_property
    def places(self) -> dict[str, list[int]] | None:
        if not STRINGS.issuperset(map(type, self.atoms)):
            return None
        places: dict[str, list[int]] = {}
        for place, text in enumerate(sliced(self.atoms), 1):
            places.setdefault(text, []).append(place)
        return places


def repeated_index_of(c: Compiler, expr: plan.LibraryCall) -> Value | None:
    if library_name(expr) != "index-of" or len(expr.arguments) != 2 or c.unit.static.collation:
        return None
    if not is_kept(source := expr.arguments[0]):
        return None
    atoms = c.atoms(source)

    def search(f: Frame, among: _Searched, wanted: Items) -> Items:
        among.searches += 1
        if among.searches > 2 and len(wanted) == 1 and type(wanted[0]) in STRINGS and among.places:
            return among.places.get(wanted[0], [])
        return expr.function.call(f[0].context, among.atoms, wanted)

    searched = remembered(c, free(source), lambda f: _Searched(atoms(f)))
    return c.apply(expr, search, lambda f: f, searched, c.atoms(expr.arguments[1]))
