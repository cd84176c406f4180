"""What else befalls a store while the simulation's transactions run, and what the model expects of it."""

from concurrent.futures import ThreadPoolExecutor, wait

import snaxdb
from snaxdb.api import beginning
from snaxdb.txn.timeouts import Timeouts

from .actions import MODULE, Modelled, outcome
from .checker import Commit
from .tree import Item, Name, parse, parse_content
from .updates import INSIDE, Write

DECK = {
    "read_widely": 6,
    "read_a_snapshot": 4,
    "edit_or_check_in": 5,
    "revert": 3,
    "claim_priority": 2,
    "put_module": 1,
    "switch_word_index": 2,
    "vacuum": 1,
    "check": 1,
}


class Events:
    def __init__(self, checker, workload, copy):
        self._checker, self._db = checker, checker.db
        self._workload, self._random = workload, workload.random
        self._copy = copy
        self._edit = None  # of the working copy, if it has one that is not checked in
        self._deck, self._running = [], {}
        self._redone = set()  # commits before which the model does not know which node is which

    def happen(self, running):
        """Make one thing happen. `running` has the open transactions, and loses any that it ends."""
        self._running = running
        if not self._deck:  # so that even a short run has each kind
            self._deck = [name for name, times in DECK.items() for _ in range(times)]
            self._random.shuffle(self._deck)
        self._checker.trace.append(event := self._deck.pop())
        getattr(self, event)()

    def read_widely(self):
        if self._running:
            self._read(self._random.choice(list(self._running)), 1)

    def read_a_snapshot(self):
        at = self._random.choice(self._kept()[self._random.choice((0, -1)) :])
        self._checker.verify(at)
        self._read_at(at)

    def put_module(self):
        edition = self._db.last_commit
        number = self._db.put_module("m", MODULE.format(edition))
        self._checker.record(number, Commit(Modelled({}), {}, self._checker.state, edition))

    def switch_word_index(self):
        self._db.fulltext = not self._db.fulltext or self._workload.chance(0.5)

    def vacuum(self):
        self._db.vacuum(keep=self._random.randrange(4))

    def check(self):
        self._db.check()

    def claim_priority(self):
        """A transaction with priority cannot lose, since a commit in another thread waits for it."""
        checker, protocol = self._checker, self._random.choice(("snax", "optix"))
        tx = beginning.begin(self._db._handle, Timeouts(None), 300, protocol=protocol)
        claimant = checker.begin(protocol, tx=tx)
        checker.act(claimant, self._workload.action(claimant.model, True))
        rival = next((running for running in self._running if running.model.written()), None)
        if rival is None:
            rival = checker.begin("snax")
            checker.act(rival, self._workload.action(rival.model, True))
        self._running.pop(rival, None)
        queue, last = self._db._handle.engine.backend.queue, self._db.last_commit
        with ThreadPoolExecutor(1) as pool:
            started = pool.submit(rival.real.tx.commit)
            try:
                while not started.done() and len(queue.places()) < 2:
                    wait([started], 0.001)
                checker.counts["deferred commits"] += not started.done()
                assert self._db.last_commit == last, "a commit went ahead of a claim"
                assert checker.commit(claimant)
            finally:
                tx.abort()
            checker.commit(rival, started)

    def revert(self):
        """The last commit to its documents is undone exactly. An earlier one is refused, or can be redone."""
        commits, kept = self._checker.commits, self._kept()
        if not (choices := [number for number in kept[1:] if number not in self._redone]):
            return
        number = choices[-1] if self._workload.chance(0.4) else self._random.choice(choices)
        names, before = commits[number].model.written(), commits[number - 1]
        later = [commits[each].model.written() for each in kept if each > number]
        is_last = not any(names & others or names == others for others in later)
        self._checker.trace.append(("revert", number))
        try:
            undoing = self._db.revert(number)
        except snaxdb.ConflictError:
            assert not is_last, "nothing depends on the commit"
            return
        now = commits[kept[-1]]
        if not undoing:
            assert not is_last or _markups(now.state, names) == _markups(before.state, names)
        elif not names:
            self._checker.record(undoing, now._replace(model=Modelled({}), edition=before.edition))
        elif is_last:
            writes = {name: _difference(now.state.get(name), before.state.get(name)) for name in names}
            self._record(undoing, _with(now.state, names, before.state), writes)
        else:
            self._pass_through(undoing, _with(now.state, names, self._checker.stored(undoing)))

    def edit_or_check_in(self):
        edit, self._edit = self._edit, None
        if edit:
            self._check_in(*edit)
        elif self._checker.state:
            (self._add_to_file if self._workload.chance(0.7) else self._check_in_and_revert)(
                *self._check_out()
            )

    def _check_out(self):
        """Returns the commit that was read, and a document to edit."""
        state, base = self._checker.state, self._db.checkout(self._copy)
        files = {path.stem: parse(path.read_text("utf-8")) for path in self._copy.glob("*.xml")}
        assert _markups(files, files) == _markups(state, state)
        favourite = self._workload.favourite
        return base, favourite if favourite in state else self._random.choice(sorted(state))

    def _save(self, name, document):
        self._checker.trace.append(("save", name, markup := document.markup()))
        (self._copy / f"{name}.xml").write_text(markup, "utf-8", newline="")
        return markup

    def _check_in_and_revert(self, _, name):
        """Any edits at all, since the revert brings back the nodes that the model knows."""
        state, model = self._checker.state, Modelled(self._checker.state)
        for _ in range(self._random.randint(1, 4)):
            if update := self._workload.update(model.state()[name]):
                outcome(model, ("update", name, [update]))
        markup = self._save(name, model.state()[name])
        if number := self._db.checkin(self._copy):
            self._pass_through(number, state | {name: parse(markup)})
        else:
            assert markup == state[name].markup()

    def _add_to_file(self, base, name):
        """Add an element or an attribute of a new name, by which it is found again after a merge."""
        changes, new = Modelled(self._checker.state).changes[name], f"new{base}"
        element = self._random.choice([node for node in changes.document.walk() if node.kind == "element"])
        op = self._random.choice(INSIDE)
        added = (
            [Item("attribute", Name(new), "1")]
            if op == "attributes"
            else parse_content(f"<{new}>1 2</{new}>")
        )
        changes.statement([(op, element, added)])
        self._edit = name, base, element.id, new, self._save(name, changes.document)

    def _check_in(self, name, base, target, new, markup):
        """Alone, the document becomes the file. After others' commits it gains the new node, and no more."""
        checker = self._checker
        since = [commit.model for number, commit in checker.commits.items() if number > base]
        is_alone = not any(name in model.written() for model in since)
        try:
            number = self._db.checkin(self._copy)
        except snaxdb.ConflictError as clash:
            assert not is_alone, clash
            checker.counts["clashes"] += 1
            (self._copy / f"{name}.xml").unlink()
            return
        stored, document = checker.stored(number)[name], checker.state[name].copy(same=True)
        assert not is_alone or stored.markup() == markup
        [found] = [node for node in stored.walk() if node.name == Name(new)]
        parent = document
        for step in reversed(found.parent.lineage()[:-1]):
            parent = parent.children[step.siblings().index(step)]
        assert parent.id == target or any(name in model.replaced for model in since), "in the wrong element"
        node = found.copy(same=False)
        node.parent = parent
        node.siblings().insert(found.siblings().index(found), node)
        write = Write("last", tuple(each.id for each in node.lineage()), None)
        self._record(number, checker.state | {name: document}, {name: [write]})

    def _pass_through(self, number, state):
        """Take in a commit after which the model cannot tell which node is which, search it, and undo it."""
        before = self._checker.state
        self._record(number, state, {})
        self._read_at(number)
        if undoing := self._db.revert(number):
            self._record(undoing, before, {})
            self._redone.add(undoing)
        else:
            self._checker.record(number, self._checker.commits[number]._replace(state=before))

    def _record(self, number, state, writes):
        """Take in a commit that made at least these writes, by document."""
        actions = next(entry.documents for entry in self._db.log() if entry.commit == number)
        model = Modelled({name: Item("document") for name in actions})
        for name, action in actions.items():
            model.changes[name].writes = writes.get(name) or [Write("last", (None,), None)]
            if action != "update":
                model.replaced.add(name)
        self._checker.record(number, Commit(model, model.changes, state, self._checker.edition, False))

    def _kept(self):
        oldest = self._db.stats()["oldest_commit"]
        return [number for number in self._checker.commits if number >= oldest]

    def _read(self, running, reads):
        commits = self._checker.commits
        near = [commits[number] for number in commits if abs(number - running.horizon.horizon) <= 2]
        if state := running.model.state():
            for _ in range(reads):
                self._checker.act(running, self._workload.wide_read(state, self._random.choice(near).state))

    def _read_at(self, at):
        past = self._checker.begin("snax", at=at)
        self._read(past, 3)
        self._checker.abort(past)


def _markups(state, names):
    return {name: state[name].markup() for name in names if name in state}


def _with(state, names, other):
    """A state in which some documents are as in another, where they may be missing."""
    kept = {name: document for name, document in state.items() if name not in names}
    return kept | {name: other[name] for name in names if name in other}


def _difference(old, new):
    """The writes to elements and attributes between two states. New text may take the old's label."""
    if old is None or new is None:
        return []
    after, writes = {node.id: node for node in new.walk()}, []
    for node in old.walk():
        if node.kind in ("element", "attribute"):
            now = after.get(node.id)
            ops = (
                ["rename"] * (now.name != node.name) + ["value"] * (now.value != node.value)
                if now
                else ["delete"]
            )
            writes += [Write(op, tuple(each.id for each in node.lineage()), None) for op in ops]
    return writes
