"""Work that uses every feature in one store, beside the ledger, and the audit that follows a fault.

A seed gives a script. Each step makes one commit at most, and a model says what the store holds after it. So
after a fault the store must be as after the last step that was acknowledged, or as after the next.
"""

import re
from contextlib import contextmanager, suppress
from itertools import count, islice
from pathlib import Path
from random import Random
from typing import NamedTuple

from lxml import etree

import snaxdb
from faults import ledger
from support.features import noting
from support.tiny import eagerly, small_indexes

SHELVES = ["shelf/a", "shelf/b", "shelf/c"]
ROUND = 25  # steps, enough for the start and one of each kind
WORDS = ["oak", "ash", "elm", "yew", "text"]  # the last is also in the format 1 fixture
MODULE = """module namespace m = 'urn:m';
declare function m:item($id, $words) {{ <item n='{{$id}}' edition='{}'>{{$words}}</item> }};"""
INSERT = """import module namespace m = 'urn:m';
for $name in $names return insert node m:item($id, $words) after doc($name)/shelf/item[$after]"""


class State(NamedTuple):
    shelves: dict  # the markup of each one's items
    module: str | None
    fulltext: bool

    def documents(self):
        return {name: f"<shelf>{''.join(items)}</shelf>" for name, items in self.shelves.items()}


class Step(NamedTuple):
    action: str  # a method of `Librarian`
    arguments: tuple
    state: State  # afterwards


class Script:
    """Writes the steps. Each round has every kind of work once, in a random order."""

    def __init__(self, seed):
        self._random, self._ids = Random(seed), count(1)
        self._state, self._edition = State({}, None, False), None

    def __iter__(self):
        yield from self._put_module()
        for name in SHELVES:
            yield from self._load(name)
        yield self._step("switch", True, fulltext=True)
        kinds = [self._crowd, self._claim, self._check_in, self._revert, self._undo_removal, self._reload]
        kinds += [self._put_module, self._vacuum, self._rebuild]
        while True:
            for kind in self._random.sample(kinds, len(kinds)):
                yield from kind()

    def _step(self, action, *arguments, shelves=(), **others):
        shelves = {name: items for name, items in (self._state.shelves | dict(shelves)).items() if items}
        self._state = self._state._replace(shelves=shelves, **others)
        return Step(action, arguments, self._state)

    def _item(self):
        id, words = next(self._ids), " ".join(self._random.choices(WORDS, k=3))
        return id, words, f"<item n='{id}' edition='{self._edition}'>{words}</item>"

    def _put_module(self):
        self._edition = next(self._ids)
        yield self._step("put_module", text := MODULE.format(self._edition), module=text)

    def _load(self, name):
        items = [self._item()[2] for _ in range(3)]
        yield self._step("load", name, f"<shelf>{''.join(items)}</shelf>", shelves={name: items})

    def _reload(self):
        name = self._random.choice(SHELVES)
        if self._random.random() < 0.5:
            yield self._step("drop", name, shelves={name: None})
        yield from self._load(name)

    def _insert(self, names, action="insert"):
        """One commit puts an item into the middle of the first shelf, and as far into the others."""
        (id, words, item), shelves = self._item(), self._state.shelves
        after = (min(len(shelves[name]) for name in names) + 1) // 2
        changed = {name: [*shelves[name][:after], item, *shelves[name][after:]] for name in names}
        return self._step(action, names, id, words, after, shelves=changed)

    def _crowd(self):
        names = self._random.sample(SHELVES, 2)
        for _ in range(4):
            yield self._insert(names)

    def _claim(self):
        yield self._insert(self._random.sample(SHELVES, 2), "insert_with_priority")

    def _check_in(self):
        """A file gains a last item, and is merged with an insert that was committed meanwhile."""
        name, item = self._random.choice(SHELVES), self._item()[2]
        yield self._step("check_out")
        yield self._insert([name])
        yield self._step("check_in", name, item, shelves={name: [*self._state.shelves[name], item]})

    def _revert(self):
        """An insert is undone, and a later one beside it is kept."""
        names = self._random.sample(SHELVES, 2)
        yield (undone := self._insert(names))
        yield self._insert(names)
        mark = f"<item n='{undone.arguments[1]}' "
        left = {name: [item for item in self._state.shelves[name] if mark not in item] for name in names}
        yield self._step("revert", 2, shelves=left)

    def _undo_removal(self):
        name = self._random.choice(SHELVES)
        items = self._state.shelves[name]
        yield self._step("remove", name, shelves={name: [items[0], items[-1]]})
        yield self._step("revert", 1, shelves={name: items})

    def _vacuum(self):
        yield self._step("vacuum", self._random.randrange(4))

    def _rebuild(self):
        yield self._step("switch", False, fulltext=False)
        yield self._insert(self._random.sample(SHELVES, 2))
        yield self._step("switch", True, fulltext=True)


class Librarian:
    """Takes the steps of a script. One that a fault has struck before its commit can be taken again."""

    def __init__(self, db, copy):
        self._db, self._copy = db, Path(copy)
        self._number, self._goal = 0, None

    def work(self, seed, acknowledged, acknowledge, steps=None):
        """Go on from what has been acknowledged, for some steps or for ever."""
        done = steps_done(self._db, seed, acknowledged)
        acknowledge(f"step {done}")
        rest = islice(Script(seed), done, steps and done + steps)
        for self._number, (action, arguments, self._goal) in enumerate(rest, done + 1):
            getattr(self, action)(*arguments)
            acknowledge(self._message)
            if action in ("switch", "check_in", "revert"):
                with self._db.transaction(readonly=True) as tx:
                    _search(tx, "shelf", self._goal.documents())

    @property
    def _message(self):
        return f"step {self._number}"

    def put_module(self, text):
        self._db.put_module("m", text)

    def load(self, name, xml):
        self._db.load(name, xml.encode(), replace=True, message=self._message)

    def drop(self, name):
        self._db.drop(name, message=self._message)

    def insert(self, names, id, words, after, losses=0):
        attempts = count()

        def attempt(tx):
            tx.update(INSERT, variables={"names": names, "id": id, "words": words, "after": after})
            if next(attempts) < losses:
                raise snaxdb.ConflictError("as if another had won")

        self._db.run(attempt, message=self._message)

    def insert_with_priority(self, *arguments):
        self.insert(*arguments, losses=3)

    def remove(self, name):
        self._db.update(
            "delete nodes /shelf/item[position() > 1][position() < last()]", doc=name, message=self._message
        )

    def check_out(self):
        self._db.checkout(self._copy, prefix="shelf")

    def check_in(self, name, item):
        if not (file := self._copy / f"{Path(name).name}.xml").exists():
            self.check_out()
        if item not in (text := file.read_text()):
            (draft := self._copy / ".draft").write_text(text.replace("</shelf>", f"{item}</shelf>"))
            draft.replace(file)
        try:
            self._db.checkin(self._copy, prefix="shelf", message=self._message)
        except snaxdb.ConflictError as clash:
            # Only if a checkin was killed, and vacuum has taken the proof of whether it committed.
            assert "no longer known" in str(clash)
            (self._copy / clash.file).unlink()
            self.check_out()
            self.check_in(name, item)

    def revert(self, steps_back):
        """If another writer's vacuum has taken the commit, the shelves are loaded as they should be."""
        wanted = f"step {self._number - steps_back}"
        with suppress(snaxdb.SnapshotTooOldError):
            for entry in self._db.log():
                if entry.message == wanted:
                    self._db.revert(entry.commit, message=self._message)
                    return
        with self._db.transaction(message=self._message) as tx:
            for name, xml in self._goal.documents().items():
                tx.load(name, xml.encode(), replace=True)

    def vacuum(self, keep):
        self._db.vacuum(keep=keep)

    def switch(self, is_on):
        self._db.fulltext = is_on


@contextmanager
def small_limits(seed, acknowledge):
    """Makes renumbering and the upkeep of indexes happen often, and acknowledges each feature's first use."""
    used = set()

    def note(feature):
        if feature not in used:
            used.add(feature)
            acknowledge(f"used {feature}")

    with ledger.small_batches(), small_indexes(), eagerly(Random(seed), longest=1), noting(note):
        yield


def features_used(acknowledged):
    return {line.removeprefix("used ") for line in acknowledged if line.startswith("used ")}


def steps_done(db, seed, acknowledged):
    """Returns how many steps the store has seen: those acknowledged, and perhaps one more."""
    done = max((int(line.split()[1]) for line in acknowledged if line.startswith("step ")), default=0)
    before, after = _states(seed, done + 1)[-2:]
    names = [name for name in db.documents() if name in SHELVES]
    found = {name: db.export(name, exact=True) for name in names}
    found = found, db.get_module("m") if db.modules() else None, db.fulltext
    if found == (before.documents(), before.module, before.fulltext):
        return done
    assert found == (after.documents(), after.module, after.fulltext), f"after step {done}"
    return done + 1


def _states(seed, steps):
    return [State({}, None, False), *(step.state for step in islice(Script(seed), steps))]


def audit(db, seed, acknowledged):
    """The shelves are the model's, now and in the kept past, and the indexes find in them what lxml does."""
    states = _states(seed, steps_done(db, seed, acknowledged))
    past = [entry for entry in db.log() if (entry.message or "").startswith("step ")][-5::3]
    for at, state in [(None, states[-1]), *((e.commit, states[int(e.message.split()[1])]) for e in past)]:
        with db.transaction(readonly=True, at=at) as tx:
            documents = {
                name: db.export(name, at=at, exact=True) for name in tx.documents() if name in SHELVES
            }
            assert documents == state.documents(), f"at {at}"
            if "rows" in tx.documents():
                documents["rows"] = db.export("rows", at=at)
            _search(tx, "", documents)


def _search(tx, folder, documents):
    """Look for items, which are the children of a shelf or, in the format 1 fixture, of "rows"."""
    items = [item for xml in documents.values() for item in etree.fromstring(xml)]
    collection = f"collection('{folder}')" if folder else "collection()"
    ids = [item.get("n") for item in items if item.tag == "item"]
    for id in {"7", *sorted(ids, key=int)[-3:]}:
        found = tx.query(f"{collection}/*/(item | i)[@n = $id]/string()", variables={"id": id})
        assert sorted(found) == sorted(item.text or "" for item in items if item.get("n") == id), id
    for phrase in "oak", "ash elm", "text 7":
        search = collection + "/*/*[. contains text {$phrase}]/string(@n)"
        found = tx.query(search, variables={"phrase": phrase})
        expected = [item.get("n") for item in items if re.search(rf"\b{phrase}\b", item.text or "")]
        assert sorted(found) == sorted(expected), phrase


def audit_folder(folder, seed, acknowledged, copy, steps=3):
    """Audits the ledger and the shelves, and again after some more steps. Returns the features used."""
    acknowledged = list(acknowledged)
    with small_limits(seed, acknowledged.append):
        ledger.audit_folder(folder, acknowledged)
        with snaxdb.open(folder, durability="none", create=False) as db:
            audit(db, seed, acknowledged)
            Librarian(db, copy).work(seed, acknowledged, acknowledged.append, steps)
            audit(db, seed, acknowledged)
            db.check()
    return features_used(acknowledged)
