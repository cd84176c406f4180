"""The table of anomalies in the isolation page, provoked for real."""

from pathlib import Path

import pytest

import snaxdb

PAGE = (Path(__file__).parents[2] / "docs" / "isolation.md").read_text(encoding="utf-8")
HEADER, _, *ROWS = [
    [cell.strip(" *") for cell in line.split("|")[1:-1]]
    for line in PAGE.split("## Anomalies")[1].split("##")[0].splitlines()
    if line.startswith("|")
]
CLAIMS = [(row[0], protocol, cell) for row in ROWS for protocol, cell in zip(HEADER[2:], row[2:])]


def set_to(name, value):
    return f"replace value of node /r/{name} with {value}"


# Each anomaly's steps, and what shows it if neither side is refused: all that was read, then the final state.
ANOMALIES = {
    "Dirty read": ([(1, set_to("x", 9)), (2, "string(/r/x)"), (1, "abort")], "9 | 1 1 a"),
    "Dirty write": (
        [
            (1, set_to("x", 7)),
            (2, set_to("x", 8)),
            (2, set_to("y", 8)),
            (2, "commit"),
            (1, set_to("y", 7)),
            (1, "commit"),
        ],
        "| 8 7 a",
    ),
    "Lost update": (
        [(1, set_to("x", "/r/x + 1")), (2, set_to("x", "/r/x + 1")), (1, "commit"), (2, "commit")],
        "| 2 1 a",
    ),
    "Unrepeatable read": (
        [(1, "string(/r/x)"), (2, set_to("x", 2)), (2, "commit"), (1, "string(/r/x)")],
        "1 2 | 2 1 a",
    ),
    "Read skew": (
        [(1, "string(/r/x)"), (2, f"{set_to('x', 2)}, {set_to('y', 0)}"), (2, "commit"), (1, "string(/r/y)")],
        "1 0 | 2 0 a",
    ),
    "Phantom": (
        [(1, "count(//i)"), (2, "insert node <i>b</i> into /r"), (2, "commit"), (1, "count(//i)")],
        "1 2 | 1 1 a b",
    ),
    "Write skew": (
        [(1, set_to("x", "/r/y + 1")), (2, set_to("y", "/r/x + 1")), (1, "commit"), (2, "commit")],
        "| 2 2 a",
    ),
    "Search skew": (
        [
            *((n, "insert node <i>b</i>[empty(doc('d')//i[. = 'b'])] into /r") for n in (1, 2)),
            (1, "commit"),
            (2, "commit"),
        ],
        "| 1 1 a b b",
    ),
    "Order skew": (
        [
            *((n, "insert node <i>{/r/i[last()] || '+'}</i> into /r") for n in (1, 2)),
            (1, "commit"),
            (2, "commit"),
        ],
        "| 1 1 a a+ a+",
    ),
}


@pytest.mark.parametrize(("anomaly", "protocol", "claim"), CLAIMS)
def test_the_table_of_anomalies_is_true(location, anomaly, protocol, claim):
    steps, symptom = ANOMALIES[anomaly]
    with snaxdb.open(location, protocol=protocol, durability="none") as db:
        db.load("d", b"<r><x>1</x><y>1</y><i>a</i></r>")
        running = {n: db.transaction(lock_timeout=0) for n in (1, 2)}  # one that would wait gives up
        seen = []
        for n, step in steps:
            try:
                if n not in running:
                    continue
                if step in ("commit", "abort"):
                    getattr(running[n], step)()
                elif step.startswith(("replace", "insert")):
                    running[n].update(step, doc="d")
                else:
                    seen += running[n].query(step, doc="d").strings()
            except snaxdb.ConflictError:
                del running[n]
        final = db.query("/r/*", doc="d").strings()
    happened = len(running) == 2 and " ".join([*seen, "|", *final]) == symptom
    assert happened == (claim == "yes")


def test_the_table_lists_every_anomaly():
    assert [row[0] for row in ROWS] == list(ANOMALIES)
