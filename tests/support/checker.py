"""Runs interleaved transactions on a database and on the model, and fails where they part.

every protocol   each read equals the snapshot plus the transaction's own writes
                 each commit makes its writes to the same nodes of the newest state, so none is lost
                 writes that conflict never both commit
SnaX             nothing else aborts, unless the winner renumbered, or was a checkin or a revert
serializable     running the transaction alone, at its commit, gives the same reads and the same state
"""

from collections import Counter
from copy import copy
from typing import NamedTuple

import snaxdb

from .actions import Modelled, Real, outcome
from .tree import parse
from .updates import conflict


class NotSerializable(AssertionError):
    """A transaction committed that would have gone otherwise had it run alone at that moment."""


class Commit(NamedTuple):
    """A commit as the model has it, and the state that it left."""

    model: Modelled
    applied: dict  # its changes to the newest state, by document
    state: dict
    edition: int | None
    is_exact: bool = True  # or it may have written more nodes than the model knows of


class Running:
    def __init__(self, tx, protocol, model, number):
        self.protocol = protocol
        self.real = Real(tx)
        self.model = model
        self.horizon = self.real.tx.eb
        self.number = number
        self.script = []  # each action and its outcome


class Checker:
    """The database gets the `documents` in place of all that it has, but for those that are `kept`."""

    def __init__(self, db, documents, serializable=("optix",), kept=()):
        self.db = db
        self.serializable = serializable
        self.state = {name: parse(xml) for name, xml in documents.items()}
        self.state |= {name: parse(db.export(name)) for name in kept}
        self.edition = None
        self.counts = Counter()
        self.trace = [documents]
        self._running = []
        for name in db.modules():
            db.drop_module(name)
        with db.transaction() as tx:
            for name in sorted({*tx.documents()} - {*kept}):
                tx.drop(name)
            for name, xml in documents.items():
                tx.load(name, xml.encode())
        self.commits = {db.last_commit: Commit(Modelled({}), {}, self.state, None)}

    def __enter__(self):
        return self

    def __exit__(self, _, failure, __):
        for running in self._running:
            running.real.tx.abort()
        if failure is not None:
            failure.add_note("\n".join(map(str, self.trace)))

    def begin(self, protocol, *, at=None, tx=None):
        """Begin a transaction on the newest state or `at` an older one, or take over one just begun."""
        seen = self if at is None else self.commits[at]
        tx = tx or self.db.transaction(protocol=protocol, at=at)
        running = Running(tx, protocol, Modelled(seen.state, seen.edition), len(self._running))
        self._running.append(running)
        self.trace.append((running.number, "begin", protocol, at))
        return running

    def act(self, running, action):
        self.trace.append((running.number, *action))
        expected, found = outcome(running.model, action), outcome(running.real, action)
        assert found == expected, f"{action} gave {found!r}, not {expected!r}"
        running.script.append((action, found))
        return found

    def abort(self, running):
        self.trace.append((running.number, "abort"))
        running.real.tx.abort()

    def commit(self, running, started=None):
        """Returns whether the transaction committed. `started` is a future, if another thread commits it."""
        self.trace.append((running.number, "commit"))
        model = running.model
        rivals = {number: commit for number, commit in self.commits.items() if number not in running.horizon}
        try:
            number = started.result() if started else running.real.tx.commit()
        except snaxdb.ConflictError as error:
            self.trace.append(str(error))
            self.counts["conflicts"] += 1
            assert model.written(), "a reader was aborted"
            assert error.commit in rivals, "the winner named is not concurrent"
            assert running.protocol != "snax" or _may_lose(model, rivals[error.commit], error), error
            return False
        assert (number is None) == (not model.written())
        if number is None:
            return True
        assert not any(_clashes(model, rival) for rival in rivals.values()), "conflicting writes committed"
        self.counts["commits"] += 1
        self.counts["overlapping commits"] += bool(rivals)
        if running.protocol in self.serializable and rivals:
            self._replay_alone(running, number)
        applied = {
            name: model.changes[name].onto(self.state[name].copy(same=True))
            for name in model.written() - model.replaced
        }
        state = {name: document for name, document in self.state.items() if name not in model.replaced}
        state |= {name: document for name, document in model.state().items() if name in model.replaced}
        state |= {name: changes.document for name, changes in applied.items()}
        self.record(number, Commit(model, applied, state, self.edition))
        return True

    def record(self, number, commit):
        """Take in the newest commit, which must have left the state that the model says."""
        self.trace.append(f"commit {number}")
        self.commits[number], self.state, self.edition = commit, commit.state, commit.edition
        self.verify(number)

    def verify(self, number):
        """The database at a commit is what the model was."""
        stored, expected = _markup(self.stored(number)), _markup(self.commits[number].state)
        assert stored == expected, f"at {number}:\n{stored}\nis not\n{expected}"

    def stored(self, number):
        with self.db.transaction(at=number) as tx:
            return {name: parse(self.db.export(name, at=number)) for name in tx.documents()}

    def _replay_alone(self, running, number):
        alone = Modelled(self.state, self.edition)
        for action, found in running.script:
            if (expected := outcome(alone, action)) != found:
                raise NotSerializable(f"{action} gave {found!r}, but alone it gives {expected!r}")
        if (stored := _markup(self.stored(number))) != (expected := _markup(alone.state())):
            raise NotSerializable(f"the commit left\n{stored}\nbut alone it leaves\n{expected}")


def _markup(state):
    return {name: document.markup() for name, document in state.items()}


def _may_lose(model, rival, error):
    if not rival.is_exact or "renumbered" in str(error):
        return bool(model.written() & rival.model.written())
    return _clashes(model, rival, at_most=True)


def _clashes(model, rival, *, at_most=False):
    """Text that the winner joined in its snapshot but not in the end may count as merged, or not."""
    winner, applied = rival.model, rival.applied
    for name in model.written() & winner.written():
        if name in model.replaced | winner.replaced:
            return True
        theirs = copy(applied[name])
        if at_most:
            theirs.merged = theirs.merged | winner.changes[name].merged
        if conflict(model.changes[name], theirs):
            return True
    return False
