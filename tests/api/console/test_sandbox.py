"""The Transactions view's pictures, against the manual's table and a plain run of the same steps."""

import random
import re
from pathlib import Path

import pytest

import snaxdb
from snaxdb.api.console.sandbox import stage
from snaxdb.api.console.sandbox.sandbox import Sandbox
from snaxdb.api.console.sandbox.scenarios import SCENARIOS
from support.console import ENDLESS

PAGE = (Path(__file__).parents[3] / "docs" / "console.md").read_text(encoding="utf-8")
PROTOCOLS = "snax", "optix", "lockx"
ANN, BOB = "/bank[1]/ann[1]", "/bank[1]/bob[1]"


@pytest.fixture
def sandbox():
    yield (made := Sandbox())
    made.close()


def after(sandbox, scenario, protocol, steps):
    picture = sandbox.reset(scenario=scenario, protocol=protocol)
    for _ in range(steps):
        picture = sandbox.step()
    return picture


def spans(picture, path):
    (lane,) = (lane for lane in picture["lanes"] if lane["path"] == f"{path}/text()[1]")
    return [tuple(version.values()) for version in lane["versions"]], lane["written"]


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("scenario", [key for key, each in SCENARIOS.items() if each.steps])
def test_a_scenario_ends_as_the_manual_says(console, scenario, protocol):
    picture = console.call("sandbox/reset", scenario=scenario, protocol=protocol)
    while picture["next"]:
        picture = console.call("sandbox/step")
    verbs = {"ConflictError": "conflicts", "DeadlockError": "deadlocks"}
    losers = [each for each in picture["transactions"] if each["state"] != "committed"]
    outcome = [f"{each['name']} {verbs[each['steps'][-1]['error']['type']]}" for each in losers]
    outcome += ["Breaks the rule"] * (not picture["rule"]["holds"])
    row = re.search(rf"^\| {SCENARIOS[scenario].title} \| (.*) \|$", PAGE, re.M)[1].split(" | ")
    assert (outcome or ["Both commit"]) == [row[PROTOCOLS.index(protocol)]]


def test_the_picture_of_a_write_skew_under_optix(sandbox):
    picture = after(sandbox, "write-skew", "optix", 7)
    first, second = picture["transactions"]
    assert spans(picture, ANN) == ([(1, 2, "60", ["T2"]), (2, None, "-30", [])], [])
    assert spans(picture, BOB) == ([(1, None, "40", [])], [{"by": "T2", "value": "-50"}])
    assert [(each["horizon"], each["own"]) for each in (first, second)] == [(1, 2), (1, None)]
    assert second["sees"] == "<bank><ann>60</ann><bob>-50</bob></bank>"
    assert ("value of", ANN) in second["reads"] and second["writes"] == [("set value", BOB)]
    loss = sandbox.step()["transactions"][1]["loss"]
    assert (loss["commit"], loss["path"]) == (2, ANN) and f"read the value of {ANN}" in loss["message"]


def test_a_loser_that_begins_again_sees_the_winner(sandbox):
    after(sandbox, "write-skew", "optix", 8)
    picture = sandbox.step(name="T2", text="begin")
    while picture["next"]:
        picture = sandbox.step()
    results = [step["result"] for step in picture["transactions"][1]["steps"][4:]]
    assert results == ["horizon 2", "10", "nothing written", "nothing to commit"]


def test_waits_are_shown_until_a_deadlock_ends_them(sandbox):
    first, second = after(sandbox, "deadlock", "lockx", 5)["transactions"]
    assert (first["state"], first["wait"]) == ("waiting", {"path": BOB, "modes": ["RP"], "for": ["T2"]})
    assert (["RP"], BOB) in second["locks"]
    with pytest.raises(snaxdb.UsageError, match="T1 is waiting"):
        sandbox.step(name="T1", text="1")
    first, second = sandbox.step()["transactions"]
    assert (first["state"], first["steps"][-1]["result"], first["steps"][-1]["waited"]) == (
        "active",
        "written",
        True,
    )
    assert (second["loss"]["rivals"], second["locks"]) == (["T1"], [])


def test_aborting_a_waiting_transaction_lets_a_third_go_on(sandbox):
    after(sandbox, "deadlock", "lockx", 5)
    sandbox.add()
    assert sandbox.step(name="T3", text="string(/bank/ann)")["transactions"][2]["wait"]["for"] == ["T1"]
    first, _, third = sandbox.step(name="T1", text="abort")["transactions"]
    assert (first["state"], third["steps"][0]["result"]) == ("aborted", "60")
    with pytest.raises(snaxdb.UsageError, match="room for 3"):
        sandbox.add()


def test_a_bad_statement_is_reported_and_its_transaction_goes_on(sandbox, monkeypatch):
    def step(text):
        mine = sandbox.step(name="T1", text=text)["transactions"][0]
        return mine["state"], mine["steps"][-1]["result"] or mine["steps"][-1]["error"]["message"]

    sandbox.reset(scenario="own", protocol="optix")
    assert step("nothing()") == ("active", "there is no function nothing()")
    assert step("/bank/ann, map {}") == ("active", "<ann>60</ann>, map{}")
    assert step("$last + 1") == ("active", "61")
    with monkeypatch.context() as patch:
        patch.setattr(stage, "_STEP_SECONDS", 0.02)
        assert step(ENDLESS)[1].endswith("ran for too long")
    state, message = step("insert node (1 to 400) ! <a/> into /bank")
    assert state == "aborted" and "at most 300 nodes" in message


STATEMENTS = (
    "sum(/bank/*)",
    "/bank/*[1]",
    "count(//c[@k = 1])",
    "count(//*[. = 1])",
    "insert node <c k='1'>1</c> into /bank",
    "insert node (1 to 17) ! <d>0</d> as first into /bank",
    "insert node 'x' after /bank/*[1]",
    "delete node /bank/*[last()]",
    "rename node /bank/*[1] as 'e'",
    "replace value of node /bank/*[1] with 1",
    "replace node /bank/*[2] with <f/>",
    *["commit"] * 4,
    "abort",
)


def random_steps(sandbox, protocol, seed):
    """Yield each step's transaction and text, and the picture after it."""
    sandbox.reset(scenario="own", protocol=protocol)
    picture, chance = sandbox.add(), random.Random(seed)
    for _ in range(30):
        chosen = chance.choice([each for each in picture["transactions"] if each["state"] != "waiting"])
        text = chance.choice(STATEMENTS) if chosen["state"] == "active" else "begin"
        picture = sandbox.step(name=chosen["name"], text=text)
        yield chosen["name"], text, picture


SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("protocol", ["snax", "optix"])
def test_being_looked_at_changes_no_outcome(sandbox, db, protocol, seed):
    db.load("d", SCENARIOS["own"].xml.encode())
    plain = {}
    for name, text, picture in random_steps(sandbox, protocol, seed):
        error = None
        try:
            if text == "begin":
                plain[name] = db.transaction(protocol=protocol)
            elif text in ("commit", "abort"):
                getattr(plain[name], text)()
            else:
                (plain[name].update if " node " in text else plain[name].query)(text, doc="d")
        except snaxdb.Error as raised:
            error = type(raised).__name__
        (shown,) = (each for each in picture["transactions"] if each["name"] == name)
        assert (shown["steps"][-1]["error"] or {}).get("type") == error
        assert (shown["horizon"], shown["own"]) == (plain[name].eb.horizon, plain[name].eb.own)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_text_that_the_diagram_gives_a_transaction_is_the_text_that_it_sees(sandbox, protocol, seed):
    for _, _, picture in random_steps(sandbox, protocol, seed):
        for each in (each for each in picture["transactions"] if each["state"] in ("active", "waiting")):
            drawn = [
                item["value"]
                for lane in picture["lanes"]
                for item in lane["versions"] + lane["written"]
                if each["name"] in item.get("seen", [item.get("by")]) and "/@" not in lane["path"]
            ]
            texts = [value for value in drawn if value and not value.startswith("<")]
            assert texts == re.findall(r">([^<]+)<", each["sees"])
