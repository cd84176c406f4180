"""Runs interleaved transactions on a database and on the model, and fails where they part.

every protocol   each read equals the snapshot plus the transaction's own writes
                 each commit makes its writes to the same nodes of the newest state, so none is lost
                 writes that conflict never both commit
SnaX             nothing else aborts
serializable     running the transaction alone, at its commit, gives the same reads and the same state
"""

from collections import Counter
from copy import copy

import snaxdb

from .actions import Modelled, Real, outcome
from .tree import parse
from .updates import conflict


class NotSerializable(AssertionError):
    """A transaction committed that would have gone otherwise had it run alone at that moment."""


class Running:
    def __init__(self, db, protocol, state, number):
        self.protocol = protocol
        self.real = Real(db.transaction(protocol=protocol))
        self.model = Modelled(state)
        self.horizon = self.real.tx.eb
        self.number = number
        self.script = []  # each action and its outcome


class Checker:
    def __init__(self, db, documents, serializable=("optix",)):
        self.db = db
        self.serializable = serializable
        self.state = {name: parse(xml) for name, xml in documents.items()}
        self.counts = Counter()
        self.trace = [documents]
        self._running = []
        self._commits = []  # each one's number, its transaction, and its changes as applied
        with db.transaction() as tx:
            for name in tx.documents():
                tx.drop(name)
            for name, xml in documents.items():
                tx.load(name, xml.encode())
        self.history = {db.last_commit: _markup(self.state)}

    def __enter__(self):
        return self

    def __exit__(self, _, failure, __):
        for running in self._running:
            running.real.tx.abort()
        if failure is not None:
            failure.add_note("\n".join(map(str, self.trace)))

    def begin(self, protocol):
        running = Running(self.db, protocol, self.state, len(self._running))
        self._running.append(running)
        self.trace.append((running.number, "begin", protocol))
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

    def commit(self, running):
        """Returns whether the transaction committed."""
        self.trace.append((running.number, "commit"))
        model = running.model
        rivals = {number: rest for number, *rest in self._commits if number not in running.horizon}
        try:
            number = running.real.tx.commit()
        except snaxdb.ConflictError as error:
            self.trace.append(str(error))
            self.counts["conflicts"] += 1
            assert model.written(), "a reader was aborted"
            assert error.commit in rivals, "the winner named is not concurrent"
            assert running.protocol != "snax" or _clashes(model, *rivals[error.commit], at_most=True), error
            return False
        assert (number is None) == (not model.written())
        if number is None:
            return True
        assert not any(_clashes(model, *rival) for rival in rivals.values()), "conflicting writes committed"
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
        self.state = state | {name: changes.document for name, changes in applied.items()}
        self._commits.append((number, model, applied))
        self.history[number] = _markup(self.state)
        self.verify(number)
        return True

    def verify(self, number):
        """The database at a commit is what the model was."""
        stored = self._stored(number)
        assert stored == self.history[number], f"at {number}:\n{stored}\nis not\n{self.history[number]}"

    def _stored(self, number):
        with self.db.transaction(at=number) as tx:
            return {name: parse(self.db.export(name, at=number)).markup() for name in tx.documents()}

    def _replay_alone(self, running, number):
        alone = Modelled(self.state)
        for action, found in running.script:
            if (expected := outcome(alone, action)) != found:
                raise NotSerializable(f"{action} gave {found!r}, but alone it gives {expected!r}")
        if (stored := self._stored(number)) != (expected := _markup(alone.state())):
            raise NotSerializable(f"the commit left\n{stored}\nbut alone it leaves\n{expected}")


def _markup(state):
    return {name: document.markup() for name, document in state.items()}


def _clashes(model, winner, applied, *, at_most=False):
    """Text that the winner joined in its snapshot but not in the end may count as merged, or not."""
    for name in model.written() & winner.written():
        if name in model.replaced | winner.replaced:
            return True
        theirs = copy(applied[name])
        if at_most:
            theirs.merged = theirs.merged | winner.changes[name].merged
        if conflict(model.changes[name], theirs):
            return True
    return False
