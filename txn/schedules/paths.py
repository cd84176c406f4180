"""Path expressions, and what they can tell apart in a document that is mostly unknown.

An expression of k steps is an automaton with the states 0 to k: state i has matched i steps, and loops if
`//` comes next. A set of states is an integer, a bit for each.

Say a node lies at the known word w below an *anchor*, which lies at an unknown, non-empty word u below the
query's start. The query returns the node for the u in U(w) = {u : uw matches}. That set may be infinite,
but a few *probes* determine it: one label that the expression does not name, and each of its own prefixes
with that label for `*` and nothing for `//`. Two sets U that hold the same probes are equal.
docs/schedules.md has the argument.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Final, NamedTuple

ANY: Final = "*"  # no edge has this label, so in a word it stands for one that the expression does not name


class LabelStep(NamedTuple):
    label: str
    skips: bool  # it comes after `//`


@dataclass(frozen=True)
class LabelPath:
    steps: tuple[LabelStep, ...]

    def __str__(self) -> str:
        text = "".join(("//" if step.skips else "/") + step.label for step in self.steps)
        return text if text.startswith("//") else text[1:] or "."

    @cached_property
    def automaton(self) -> Automaton:
        return Automaton(self.steps)


Step, Path = LabelStep, LabelPath  # the names in schedules that release 0.1 pickled


class Automaton:
    """An expression's automaton, run on several words at once: a *run* has a set of states for each."""

    def __init__(self, steps: tuple[LabelStep, ...]) -> None:
        self._labels = [step.label for step in steps]
        self._loops = sum(step.skips << state for state, step in enumerate(steps))
        self._moves = {ANY: 0}  # the states that a label leads out of, `*` steps aside
        for state, label in enumerate(self._labels):
            self._moves[label] = self._moves.get(label, 0) | 1 << state
        self.at_start: tuple[int, ...] = (1,)
        prefix: tuple[int, ...] = self.at_start
        probed = list(self.follow(prefix, ANY))
        for label in self._labels:
            prefix = self.follow(prefix, label)
            probed += prefix
        self.after_probes = tuple(probed)

    def follow(self, run: tuple[int, ...], label: str) -> tuple[int, ...]:
        moves, loops = self._moves.get(label, 0) | self._moves[ANY], self._loops
        return tuple([(states & moves) << 1 | states & loops for states in run])

    def matches(self, run: tuple[int, ...]) -> frozenset[int]:
        """Return the indexes of the run's words that match."""
        final = len(self._labels)
        return frozenset([index for index, states in enumerate(run) if states >> final])

    def probe(self, index: int) -> str:
        return "/".join(self._labels[:index]) or ANY
