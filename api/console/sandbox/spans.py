"""The scratch document's versions, as the engine stores them, in one lane for each node.

Live versions come from the nodes table, and ended ones from the deltas. Who sees which is decided by
`EBList.sees`, the rule that reads use.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Final

from ....mvcc.eblist import WITH_DOCUMENT, Version
from ....mvcc.log.delta import read_deltas
from ....mvcc.read.tree import Tree
from ....mvcc.view import View
from ....storage import keys, labels
from ....storage.model import ELEMENT
from ....txn.transaction import Txn
from ...beginning import reading
from ...database import Database
from ...display import LINE, cut
from ...remote.values import Json
from .footprint import path_at, unobserved
from .scenarios import DOCUMENT

_LOAD: Final = 1  # the commit that published the document

_Lane = tuple[bytes, str]  # a label and, while that is only provisional, the name of its transaction


def lanes(db: Database, running: Mapping[str, Txn]) -> list[Json]:
    """Give each node's path, its versions, and what the running transactions have written to it."""

    @cache
    def tree_at(commit: int) -> Tree:
        with reading(db._handle, commit) as past:
            return past.committed(DOCUMENT)

    found: dict[_Lane, Json] = {}
    writes = {name: dict(_uncommitted(txn.view)) for name, txn in running.items()}
    with reading(db._handle, None) as view:
        for label, versions in _versions(view).items():
            valid = [version.valid or _LOAD for version in versions]
            shown = [
                {
                    "valid": start,
                    "invalid": version.invalid,
                    "value": _shown(tree_at(start), version.tag, version.value),
                    "seen": [
                        name
                        for name, txn in running.items()
                        if txn.eb.sees(version.valid, version.invalid) and label not in writes[name]
                    ],
                }
                for start, version in zip(valid, versions)
            ]
            found[label, ""] = {"path": path_at(tree_at(valid[-1]), label), "versions": shown, "written": []}
    for name, txn in running.items():
        for label, value in writes[name].items():
            with unobserved(txn.view.editors[DOCUMENT].tree) as tree:
                if (
                    lane := (label, name if tree.is_own(label) or (label, "") not in found else "")
                ) not in found:
                    found[lane] = {"path": path_at(tree, label), "versions": [], "written": []}
            found[lane]["written"].append({"by": name, "value": value})
    above = {(labels.parent(label), name) for label, name in found}
    parents = {key if key in found else (key[0], "") for key in above}
    return [lane for key, lane in sorted(found.items()) if key not in parents or _has_changed(lane)]


def _has_changed(lane: Json) -> bool:
    """Say whether a node was renamed or removed. A parent that was not tells no more than its children do."""
    versions = lane["versions"]
    return bool(versions and (lane["written"] or versions[0]["invalid"]))


def _versions(view: View) -> dict[bytes, list[Version]]:
    """Return each label's versions, oldest first."""
    tree, found = view.committed(DOCUMENT), defaultdict(list)
    for delta in read_deltas(view.store.kv, tree.document, WITH_DOCUMENT, view.snapshot.horizon):
        for table, ended in delta.ended_versions():
            for version in ended if table == keys.NODES else ():
                found[version.key].append(version)
    for run, start, stop in tree.nodes.slices():
        for at in range(start, stop):
            found[run.keys[at]].append(Version(run.keys[at], run.tags[at], run.values[at], run.valid[at]))
    return found


def _uncommitted(view: View) -> Iterator[tuple[bytes, str | None]]:
    """Yield the rows in which a view differs from its snapshot, with None for one that it has removed."""
    if (editor := view.editors.get(DOCUMENT)) is None:
        return
    before, after = (
        {label: (path, value) for label, path, value in tree.nodes.rows()}
        for tree in (view.committed(DOCUMENT), editor.tree)
    )
    for label in before.keys() | after.keys():
        if (row := after.get(label)) != before.get(label):
            yield label, None if row is None else _shown(editor.tree, *row)


def _shown(tree: Tree, path: int, value: str) -> str:
    return f"<{tree.summary.names[path]}>" if tree.summary.kinds[path] == ELEMENT else cut(value, LINE)
