"""One run of a scenario under one protocol, on a scratch store of its own.

After each step the stage *settles*: it waits until every session is idle or waiting in the lock manager.
Nothing moves from then until the next step, so all of it can be read as one consistent picture.
"""

from __future__ import annotations

import os
import re
import tempfile
import time
from contextlib import ExitStack
from dataclasses import asdict
from itertools import count
from typing import Final

from ....errors import DeadlockError, QueryError, UsageError
from ....txn.protocols import is_locking
from ....txn.transaction import Txn
from ... import database
from ...remote.values import Json
from .footprint import footprint
from .scenarios import DOCUMENT, SCENARIOS
from .session import Session
from .spans import lanes

NAMES: Final = "T1", "T2", "T3"

_STEP_SECONDS: Final = 5.0  # for which a step may compute. It may wait for a lock for ever.
_DOCUMENT_AND_REMEDY: Final = re.compile(rf"^in {DOCUMENT!r}, | in {DOCUMENT!r}|;[^;]*$")  # say nothing here


class Stage:
    def __init__(self, scenario: str, protocol: str) -> None:
        self._key, self._scenario, self._protocol = scenario, SCENARIOS[scenario], protocol
        self._script = list(self._scenario.steps)  # those still to come
        self._numbers = count(1)
        with ExitStack() as held:
            folder = held.enter_context(tempfile.TemporaryDirectory(prefix="snaxdb-sandbox-"))
            location = os.path.join(folder, "db")
            self._db = held.enter_context(database.open(location, protocol=protocol, durability="none"))
            self._db.history = None
            self._db.load(DOCUMENT, self._scenario.xml.encode(), message="load")
            self._held = held.pop_all()
        self._sessions = {name: Session(name, self._db, protocol) for name in NAMES[:2]}

    def close(self) -> None:
        with self._held:
            for session in self._sessions.values():
                session.stop()
            for session in self._sessions.values():
                if session.tx is not None:
                    session.tx.abort()

    def add(self) -> None:
        if len(self._sessions) == len(NAMES):
            raise UsageError(f"there is room for {len(NAMES)} transactions")
        name = NAMES[len(self._sessions)]
        self._sessions[name] = Session(name, self._db, self._protocol)

    def step(self, name: str | None, text: str | None) -> None:
        """Take a step of one's own or, without `text`, the next of the script, by anyone or by `name`."""
        if name is None and (name := self._next()) is None:
            raise UsageError("the scenario has no step that can be taken now")
        if (session := self._sessions.get(name)) is None:
            raise UsageError(f"there is no transaction {name!r:.20}")
        scripted = self._script_of(name)
        if text is None and not scripted:
            raise UsageError(f"{name} has no more steps in the scenario; type one")
        is_scripted = text is None or scripted[:1] == [text]
        text, was = scripted[0] if text is None else text, session.state
        if text == "abort":
            session.stop()
        session.start(next(self._numbers), text)
        if was in ("committed", "aborted"):  # it begins again, and so does its part
            self._script += [step for step in self._scenario.steps if step[0] == name]
        if is_scripted or (name, "begin") in self._script:
            self._script.remove((name, text if is_scripted else "begin"))
        self._settle()
        ended = {each.name for each in self._sessions.values() if each.state in ("committed", "aborted")}
        self._script = [step for step in self._script if step[0] not in ended]

    def picture(self) -> Json:
        sessions, waits = self._sessions.values(), self._waits()
        commits = [{"commit": entry.commit, "by": entry.message} for entry in self._db.log()]
        return {
            "scenario": self._key,
            "protocol": self._protocol,
            "story": self._scenario.story,
            "rule": self._scenario.rule and {"text": self._scenario.rule, "holds": self._holds(commits)},
            "next": self._next(),
            "commits": commits,
            "lanes": lanes(self._db, self._running()),
            "transactions": [self._described(each, waits.get(each)) for each in sessions],
            "room": len(NAMES) - len(sessions),
        }

    def _script_of(self, name: str) -> list[str]:
        return [text for whose, text in self._script if whose == name]

    def _next(self) -> str | None:
        return next((name for name, _ in self._script if not self._sessions[name].is_busy), None)

    def _settle(self) -> None:
        deadline = time.monotonic() + _STEP_SECONDS
        while True:
            # Those that are busy are listed first. If they all wait afterwards, nobody is left to wake them.
            busy = [session for session in self._sessions.values() if session.is_busy]
            waits = self._waits()
            if not (running := [session for session in busy if session not in waits]):
                break
            if time.monotonic() > deadline:
                running[0].stop()
                deadline = time.monotonic() + _STEP_SECONDS
            time.sleep(0.001)
        for session in waits:
            session.steps[-1].waited = True
        for session in self._sessions.values():
            if isinstance(session.loss, DeadlockError) and session.rivals is None:
                session.rivals = self._holders(session.loss.path)

    def _holders(self, path: str | None) -> list[str]:
        return [name for name, txn in self._running().items() if path in txn.control.locks(txn.view)]

    def _running(self) -> dict[str, Txn]:
        begun = ((name, each.tx._txn) for name, each in self._sessions.items() if each.tx)
        return {name: txn for name, txn in begun if txn.state == "active"}

    def _waits(self) -> dict[Session, list[str]]:
        """Return the wait-for graph."""
        if not is_locking(self._protocol):
            return {}
        graph = self._db._handle.lock_manager().wait_for_graph()
        owners = {locking.owner: each for each in self._sessions.values() if (locking := each.locking)}
        return {owners[waiter]: sorted({owners[other].name for other in graph[waiter]}) for waiter in graph}

    def _holds(self, commits: list[Json]) -> bool:
        variables = {name: session.answers for name, session in self._sessions.items()}
        variables["committed"] = [commit["by"] for commit in commits]
        try:
            return bool(self._db.query(self._scenario.test, doc=DOCUMENT, variables=variables).one())
        except QueryError:  # a typed statement has left something that the rule cannot read
            return False

    def _described(self, session: Session, blockers: list[str] | None) -> Json:
        described: Json = {
            "name": session.name,
            "state": session.state,
            "steps": [asdict(step) for step in session.steps],
            "script": self._script_of(session.name),
        }
        if session.tx is None:
            return described
        txn, loss = session.tx._txn, session.loss
        if session.locking and (awaited := session.locking.awaited(txn.view)):
            described["wait"] = {"path": awaited[0], "modes": sorted(awaited[1]), "for": blockers}
        if loss is not None:
            described["loss"] = {
                "rivals": session.rivals,
                "message": _DOCUMENT_AND_REMEDY.sub("", str(loss)),
                "path": loss.path,
                "commit": loss.commit,
            }
        return described | footprint(txn)
