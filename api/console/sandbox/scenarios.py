"""The ready scenarios. Each is only a document, an order of steps and a rule: the engine decides the rest.

A step is `begin`, `commit`, `abort` or a statement, in which `$last` is what its transaction's latest query
gave. A rule is a query on the newest commit. In it `$committed` has the names of the transactions that
committed, and `$T1` and its like have all that a transaction's queries gave.
"""

from __future__ import annotations

from typing import Final, NamedTuple

DOCUMENT: Final = "scratch"


class Scenario(NamedTuple):
    title: str
    story: str
    xml: str
    steps: tuple[tuple[str, str], ...] = ()  # a transaction's name, and what it does
    rule: str | None = None  # in words
    test: str = "true()"


_BANK: Final = "<bank><ann>60</ann><bob>40</bob></bank>"
_BEGIN: Final = ("T1", "begin"), ("T2", "begin")
_COMMIT: Final = ("T1", "commit"), ("T2", "commit")


def _add(who: str, amount: int) -> str:
    return f"replace value of node /bank/{who} with /bank/{who} {'-' if amount < 0 else '+'} {abs(amount)}"


SCENARIOS: Final = {
    "lost-update": Scenario(
        "Lost update",
        "T1 takes 10 from Ann and T2 takes 25, each from the balance that it read.",
        _BANK,
        (
            *_BEGIN,
            ("T1", "number(/bank/ann)"),
            ("T2", "number(/bank/ann)"),
            ("T1", "replace value of node /bank/ann with $last - 10"),
            ("T2", "replace value of node /bank/ann with $last - 25"),
            *_COMMIT,
        ),
        "every committed withdrawal counts",
        "/bank/ann = 60 - sum($committed ! map { 'T1': 10, 'T2': 25 }(.))",
    ),
    "write-skew": Scenario(
        "Write skew",
        "Either account may be overdrawn, but not the two together. Each transaction checks, and takes 90.",
        _BANK,
        (
            *_BEGIN,
            ("T1", "sum(/bank/*)"),
            ("T2", "sum(/bank/*)"),
            ("T1", f"if ($last >= 90) then {_add('ann', -90)} else ()"),
            ("T2", f"if ($last >= 90) then {_add('bob', -90)} else ()"),
            *_COMMIT,
        ),
        "together they are not overdrawn",
        "sum(/bank/*) >= 0",
    ),
    "phantom": Scenario(
        "Phantom",
        "T1 counts the passengers twice and orders their meals. In between, T2 adds a passenger.",
        "<flight><meals>0</meals><passenger>Ann</passenger></flight>",
        (
            *_BEGIN,
            ("T1", "count(/flight/passenger)"),
            ("T2", "insert node <passenger>Bob</passenger> into /flight"),
            ("T2", "commit"),
            ("T1", "count(/flight/passenger)"),
            ("T1", "replace value of node /flight/meals with $last"),
            ("T1", "commit"),
        ),
        "T1 counts the same each time",
        "count(distinct-values($T1)) <= 1",
    ),
    "deadlock": Scenario(
        "Deadlock",
        "T1 moves 10 from Ann to Bob while T2 moves 5 from Bob to Ann, so they write in opposite orders.",
        _BANK,
        (
            *_BEGIN,
            ("T1", _add("ann", -10)),
            ("T2", _add("bob", -5)),
            ("T1", _add("bob", 10)),
            ("T2", _add("ann", 5)),
            *_COMMIT,
        ),
        "the total stays 100",
        "sum(/bank/*) = 100",
    ),
    "own": Scenario("Your own", "Type statements into each transaction, in any order that you like.", _BANK),
}
