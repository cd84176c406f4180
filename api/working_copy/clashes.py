"""The errors that tell an author where a clash is, who won, and how to go on."""

from __future__ import annotations

from typing import Final

from ...errors import ConflictError
from ...mvcc.merge.clash import Clash
from ...mvcc.merge.outline import Outline
from ...mvcc.merge.three_way import Merge
from ...mvcc.read.tree import Tree
from ...storage.model import ATTRIBUTE, COMMENT, DOCTYPE, NAMESPACE, PI, TEXT
from .past import Past
from .records import Record

_REMEDY: Final = (
    "Nothing was changed. To resolve a clash, move the file out of the folder, check out, "
    "and make your edit again in the new file."
)
_SHOWN: Final = 20


def of_node(file: str, merge: Merge, clash: Clash, tree: Tree, record: Record, past: Past) -> ConflictError:
    base, mine, theirs = merge.base, merge.mine, merge.theirs
    path, line = _path(base, clash.base), mine.line(clash.mine)
    if mine.kind(clash.mine) == TEXT == base.kind(clash.base):
        line += mine.values[clash.mine].count(
            "\n", 0, _shared(base.values[clash.base], mine.values[clash.mine])
        )
    label = base.labels[clash.base] if clash.is_gone and merge.by_label else theirs.labels[clash.theirs]
    commit = past.writer(tree, label, record.commit, is_delete=clash.is_gone)
    message = f"{file}, line {line}: this {clash.did} {path}, but {_winner(commit)} {clash.they} first"
    return _error(message, file, line, tree.name, path, commit)


def of_document(
    file: str, name: str, state: str, did: str, record: Record | None, past: Past
) -> ConflictError:
    commit = past.last_writer(name, record.commit if record else 0)
    message = f"{file}, line 1: this file {state}, but {_winner(commit)} {did} its document {name!r} first"
    return _error(message, file, 1, name, "/", commit)


def together(errors: list[ConflictError]) -> ConflictError:
    """Return the first file's error, with a message that lists the others too."""
    more = [f"And {len(errors) - _SHOWN:,} more files."] * (len(errors) > _SHOWN)
    errors[0].args = ("\n".join([*map(str, errors[:_SHOWN]), *more, _REMEDY]),)
    return errors[0]


def _error(message: str, file: str, line: int, name: str, path: str, commit: int | None) -> ConflictError:
    error = ConflictError(message, document=name, path=path, commit=commit)
    error.file, error.line = file, line
    return error


def _winner(commit: int | None) -> str:
    return "a commit that has since been vacuumed" if commit is None else f"commit {commit}"


def _shared(one: str, other: str) -> int:
    return next((at for at, (a, b) in enumerate(zip(one, other)) if a != b), min(len(one), len(other)))


def _path(outline: Outline, node: int) -> str:
    """Return a node's location, such as `/book[1]/p[2]/text()[1]`."""
    steps, at = [], 0
    while at != node:
        rows = [row for row in (*outline.in_tag(at), *outline.children(at)) if row <= node]
        at = rows[-1]
        kind, name = outline.kind(at), outline.name(at)
        position = sum((outline.kind(row), outline.name(row)[:2]) == (kind, name[:2]) for row in rows)
        tests = {TEXT: "text()", COMMENT: "comment()", PI: f"processing-instruction({name})"}
        alone = {
            ATTRIBUTE: f"@{name}",
            NAMESPACE: f"namespace::{name.local or '*[not(name())]'}",
            DOCTYPE: "",
        }
        steps.append(alone[kind] if kind in alone else f"{tests.get(kind, name)}[{position}]")
    return "/" + "/".join(steps)
