"""Several authors and a program edit one document at random, and a model gives the result.

For a list of records the model is of dicts. For prose, which is also split and joined, it splices the source.
"""

from copy import deepcopy
from itertools import count
from random import Random

import pytest
from lxml import etree

import snaxdb
from snaxdb.mvcc.merge import comparison
from support import prose

FIELDS, ATTRIBUTES = ("name", "price", "stock"), ("@lang", "@state")


def write(records, quote='"'):
    lines = ["<list>"]
    for key, record in records.items():
        tag = "".join(f" {name[1:]}={quote}{record[name]}{quote}" for name in ATTRIBUTES if name in record)
        fields = [f"    <{name}>{record[name]}</{name}>" for name in FIELDS]
        lines += [f"  <item id={quote}{key}{quote}{tag}>", *fields, "  </item>"]
    return "\n".join([*lines, "</list>", ""]).encode()


def read(data):
    return {
        item.get("id"): {f"@{name}": value for name, value in item.attrib.items() if name != "id"}
        | {field.tag: field.text or "" for field in item}
        for item in etree.fromstring(data)
    }


class World:
    def __init__(self, seed):
        self.random, self._keys = Random(seed), count()

    def record(self):
        key = f"k{next(self._keys)}"
        return key, {"name": f"name {key}", "price": self.value(), "stock": self.value()}

    def value(self):
        return self.random.choice(["", "0", "0", "1", "2", "a b"])  # few, so that records look alike

    def edit(self, records):
        """Return the records after a random edit, and the same edit as a statement."""
        random, records = self.random, deepcopy(records)
        key = random.choice(list(records))
        item, action = f"//item[@id = '{key}']", random.choice(["set", "set", "tag", "add", "remove"])
        if action == "set":
            records[key][name := random.choice(FIELDS[1:])] = value = self.value()
            return records, f"replace value of node {item}/{name} with '{value}'"
        if action == "tag":
            if records[key].pop(name := random.choice(ATTRIBUTES), None) is not None:
                return records, f"delete node {item}/{name}"
            records[key][name] = value = self.value()
            return records, f"insert node attribute {name[1:]} {{'{value}'}} into {item}"
        if action == "remove" and len(records) > 3:
            del records[key]
            return records, f"delete node {item}"
        new, items = self.record(), list(records.items())
        items.insert(list(records).index(key) + 1, new)
        xml = "".join(f"<{name}>{new[1][name]}</{name}>" for name in FIELDS)
        return dict(items), f"insert node <item id='{new[0]}'>{xml}</item> after {item}"


def merged(base, mine, theirs):
    """The records that a checkin must give, in no order, or None if it must be refused."""
    result = deepcopy(theirs)
    for key in base.keys() | mine.keys():
        if key not in base:
            result[key] = mine[key]
        elif key not in mine:
            if result.pop(key, None) != base[key]:
                return None
        elif mine[key] != base[key]:
            for name in FIELDS + ATTRIBUTES:
                was, now = base[key].get(name), mine[key].get(name)
                if was != now:
                    if key not in theirs or theirs[key].get(name) not in (was, now):
                        return None
                    result[key][name] = now
            result[key] = {name: value for name, value in result[key].items() if value is not None}
    return result


def touched(base, other):
    return {key for key in base if other.get(key) != base[key]}


def strands(base, one, other):
    """Whether one side may have removed both neighbours of a record that the other added."""
    return len(base.keys() - one.keys()) > 1 and bool(other.keys() - base.keys())


def keeps_order(result, *sides):
    return all(
        [key for key in result if key in side] == [key for key in side if key in result] for side in sides
    )


def play(db, copy, seed, steps):
    world = World(seed)
    random, model = world.random, dict(world.record() for _ in range(8))
    copies = [copy("0", {"list.xml": write(model)}), copy("1"), copy("2")]
    bases, written, outcomes = [model] * 3, [set(), set(), set()], []
    for _ in range(steps):
        who = random.randrange(4)
        if who == 3:
            before, (model, statement) = model, world.edit(model)
            db.update(statement, doc="list", indent=random.random() < 0.5)
            for keys in written:
                keys.update(touched(before, model))
            if seed % 3 == 1:
                db.vacuum(keep=0)
            elif seed % 3 == 2 and random.random() < 0.3:
                db.load("list", db.export("list", exact=True).encode(), replace=True)
            continue
        author, base = copies[who], bases[who]
        mine = read(author["list.xml"])
        for _ in range(random.randint(1, 3)):
            mine, _ = world.edit(mine)
        author["list.xml"] = data = write(mine, random.choice('""\''))
        if random.random() < 0.3 and mine not in (base, model):
            author.checkout()
            assert author["list.xml"] == data
            continue
        expected, last, files = merged(base, mine, model), db.last_commit, author.files(with_records=True)
        try:
            author.checkin()
        except snaxdb.ConflictError as clash:
            is_stranded = strands(base, mine, model) or strands(base, model, mine)
            assert touched(base, mine) & written[who] or is_stranded, clash
            assert (db.last_commit, author.files(with_records=True)) == (last, files)
            assert clash.file == "list.xml" and 1 <= clash.line <= data.count(b"\n")
            (author.path / "list.xml").unlink()
            author.checkout()
            outcomes.append("clash")
        else:
            result = read(db.export("list").encode())
            assert result == expected or result == mine == model
            assert keeps_order(result, mine, model)
            for keys in written:
                keys.update(touched(model, result))
            outcomes.append("alone" if model == base else "merged")
            model = result
        assert author["list.xml"] == db.export("list", exact=True).encode()
        bases[who], written[who] = model, set()
    assert read(db.export("list").encode()) == model
    return outcomes


@pytest.mark.parametrize("seed", range(3))
def test_a_checkin_gives_the_models_result_or_is_a_refused_clash(db, copy, seed):
    assert {"merged", "clash"} <= set(play(db, copy, seed, 40))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3, 15))
def test_many_more_checkins_give_the_models_result(db, copy, seed):
    assert "merged" in play(db, copy, seed, 80)


@pytest.mark.parametrize("rows", [1, pytest.param(3, marks=pytest.mark.slow), 7])
def test_skipping_the_shared_ends_of_a_list_gives_the_models_result(db, copy, rows, monkeypatch):
    monkeypatch.setattr(comparison, "_BLOCK", rows)
    assert "merged" in play(db, copy, rows, 30)


def merge_prose(db, authors, source, sides, is_vacuumed):
    """Check in each author's splices of a source. Returns the merged tags and words, or None for a clash."""
    db.load("book", source.encode(), replace=True)
    for author, splices in zip(authors, sides):
        (author.path / "book.xml").unlink(missing_ok=True)
        author.checkout()
        author["book.xml"] = prose.spliced(source, splices).encode()
    authors[0].checkin()
    if is_vacuumed:
        db.load("other", b"<other/>", replace=True)
        db.vacuum(keep=0)
    try:
        authors[1].checkin()
    except snaxdb.ConflictError:
        assert db.export("book", exact=True) == prose.spliced(source, sides[0])
        return None
    return prose.without_layout(authors[1]["book.xml"].decode())


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 600), marks=pytest.mark.slow)])
def test_no_edit_is_misplaced_beside_a_split_or_a_join(db, copy, seeds):
    authors, clashes = [copy("ann"), copy("bob")], 0
    for seed in seeds:
        writer = prose.Author(random := Random(seed))
        source, actions = writer.book(), prose.ORDINARY + prose.RECUTS
        plans = [
            [random.choice(first), *random.choices(actions, k=random.choice([0, 0, 1, 2]))]
            for first in random.sample([prose.RECUTS, actions], 2)
        ]
        sides = [writer.edits(source, prose.elements_of(source), plan) for plan in plans]
        result = merge_prose(db, authors, source, sides, seed % 3 == 0)
        assert result is None or result in prose.merges(source, *sides), seed
        clashes += result is None
    assert 0.2 < clashes / len(seeds) < 0.7


@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(10, 100), marks=pytest.mark.slow)])
def test_edits_and_splits_in_different_sections_always_merge(db, copy, seeds):
    authors = [copy("ann"), copy("bob")]
    for seed in seeds:
        writer = prose.Author(random := Random(seed))
        source, sides = writer.book(), []
        body, *elements = prose.elements_of(source)
        for section in body.children:
            inside = [each for each in elements if section.start < each.start < section.stop]
            splices = writer.edits(source, inside, random.choices(prose.ORDINARY + prose.RECUTS, k=2))
            sides.append([splice for splice in splices if "div" not in splice.text])
        assert merge_prose(db, authors, source, sides, seed % 3 == 0) in prose.merges(source, *sides), seed
