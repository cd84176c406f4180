"""The consistency checker: pages, checksums, versions, shape, indexes and spelling. Writers may go on."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, pairwise

from ..errors import CorruptionError, LimitError
from ..storage import keys, labels
from ..storage.backend import scan
from ..storage.indexes import Indexer
from ..storage.model import ATTRIBUTE, DOCTYPE, DOCUMENT, ELEMENT, NAMESPACE, TEXT, XML_URI
from ..storage.records import damaged, unseal
from ..storage.runs import decode
from ..storage.spelling.consistency import spelling_problems
from ..storage.summary import Summary
from . import check_index, modules
from .checkpoint import read_progress
from .log.delta import Delta
from .log.records import Meta, read_commits, too_old
from .read.tree import Tree
from .snapshot import Snapshot
from .store import Store

_PREFIX_BYTES = len(keys.table(0, keys.NODES))


def check(store: Store) -> None:
    """Raise CorruptionError at the first fault."""
    store.backend.verify()
    with store.pinning_history():
        meta = store.meta()
        try:
            _check_contents(store, meta)
        except CorruptionError:
            # Vacuum can have gone on meanwhile only if the pin was lost, or never seen.
            if store.meta().purged > max(meta.purged, min(meta.floor, meta.applied)):
                raise too_old(meta.floor) from None
            raise


def _check_contents(store: Store, meta: Meta) -> None:
    try:
        lower, upper = sorted((meta.floor, meta.applied))
        if not 0 <= meta.purged <= lower <= upper <= meta.last:
            raise damaged(keys.META, "has its commit numbers out of order")
        _check_progress(store)
        stored = _check_records(store)
        changed = _check_log(store, lower, meta.last)
        live = _check_snapshot(store.snapshot(meta).uncached(), None)
        # The oldest snapshot needs every ended version.
        _check_snapshot(store.snapshot(meta, meta.floor).uncached(), changed)
        check_index.check(store, meta, changed)
        if meta.words or store.kv.range(keys.WORDS, keys.after(keys.WORDS), 1):
            from .word_index.check import check as check_words

            check_words(store)
        _check_for_orphans(store, stored - live - {keys.CATALOG_DOCUMENT})
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, LimitError) as error:
        raise CorruptionError(f"the store is damaged: a record makes no sense ({error!r})") from error


def _check_progress(store: Store) -> None:
    """Check a checkpoint's progress against the meta record, unless a writer comes in between."""
    meta = store.meta()
    try:
        read_progress(store.kv, meta)
    except CorruptionError:
        if store.meta() == meta:
            raise


def _check_records(store: Store) -> set[int]:
    """Verify every record on its own, and return the documents that have runs."""
    documents = set()
    newest = 0
    for key, record in scan(store.kv, b"\0", b"\xff" * 2):
        if key.startswith(keys.RUNS):
            run = decode(key, key[_PREFIX_BYTES:], record)
            if not all(a < b for a, b in pairwise([*run.keys, run.high])) or any(
                row < run.low for row in run.keys[:1]
            ):
                raise damaged(key, "has rows out of order")
            if max(run.valid, default=0) > run.stamp:
                raise damaged(key, "has a version newer than its stamp")
            newest = max(newest, run.stamp)
            documents.add(int.from_bytes(key[1 : _PREFIX_BYTES - 1]))
        elif key.startswith(keys.DELTAS):
            delta = Delta(key, record)
            if any(row[3] >= delta.commit for ended, _ in delta.tables().values() for row in ended):
                raise damaged(key, "has a version that ended before it began")
            newest = max(newest, delta.commit)
        elif key.startswith(keys.INDEX):
            check_index.decode(key, record)
        else:
            unseal(key, record)
    meta = store.meta()
    if newest > meta.last or max(documents, default=0) >= meta.next_document:
        raise damaged(keys.META, "is older than the rest of the store")
    return documents


def _check_log(store: Store, floor: int, last: int) -> set[int]:
    """Verify that the kept commits are all there, and return the documents that they changed."""
    changed: set[int] = set()
    time = 0
    for commit in read_commits(store.kv, floor, last):
        if commit.time <= time:
            raise damaged(keys.log(commit.number), "is older than the commit before it")
        time = commit.time
        for document in commit.delta_documents():
            if store.kv.get(keys.delta(document, commit.number)) is None:
                raise damaged(keys.delta(document, commit.number), "is missing")
        if commit.modules and not modules.exists(store.kv):
            raise damaged(keys.table(keys.CATALOG_DOCUMENT, keys.MODULES), "is missing")
        changed.update(document for _, document, _ in commit.documents)
    return changed


def _check_snapshot(snapshot: Snapshot, only: set[int] | None) -> set[int]:
    horizon = snapshot.horizon
    documents = set()
    stored = modules.by_name(snapshot)
    if [*modules.table(snapshot).rows()] != [(key, 0, str(text)) for key, text in stored.values()]:
        raise damaged(keys.table(keys.CATALOG_DOCUMENT, keys.MODULES), "has a name twice, or no text for one")
    for name, document, _ in snapshot.catalog().rows():
        documents.add(document)
        if only is None or document in only:
            summary, table = Summary(), snapshot.table(document, keys.SUMMARY)
            if row := table.get(keys.path_key(0)):
                summary.habits = row[1]
            for key, parent, value in table.rows(keys.path_key(1)):
                if key != keys.path_key(len(summary)):
                    raise damaged(keys.table(document, keys.SUMMARY), "lacks a path")
                summary.add_row(parent, value)
            tree = Tree(name.decode(), document, snapshot, summary)
            spelling = spelling_problems(summary, tree.notes.rows(), tree.nodes.get)
            for problem in chain(_shape_problems(tree), _index_problems(tree), spelling):
                raise CorruptionError(
                    f"the store is damaged: {tree.name!r} has {problem} (commit {horizon}); restore a backup"
                )
    return documents


def _shape_problems(tree: Tree) -> Iterator[str]:
    summary = tree.summary
    # For each open element: its label and path, the attribute names seen on it, and its bindings.
    stack: list[tuple[bytes, int, set[tuple[int, str, str]], dict[str, str]]] = []
    stack.append((b"", 0, set(), {"xml": XML_URI}))
    unresolved = None  # an element's name is resolved once its declarations have been read
    previous_text = None
    for label, path, value in tree.nodes.rows():
        kind, name, parent = summary.kinds[path], summary.names[path], labels.parent(label)
        if unresolved and kind != NAMESPACE:
            if stack[-1][3].get(unresolved.prefix, "") != unresolved.uri:
                yield f"an element {unresolved} whose namespace is not declared"
            unresolved = None
        while len(stack[-1][0]) > len(parent):
            stack.pop()
        owner, owner_path, names, bindings = stack[-1]
        region = {labels.NAMESPACES: NAMESPACE, labels.ATTRIBUTES: ATTRIBUTE}.get(label[len(parent) :][:1])
        if owner != parent or not label[-1] % 2:
            yield "a node without a parent"
            return
        if summary.parents[path] != owner_path or kind == DOCUMENT or (kind == DOCTYPE and parent):
            yield "a node on the wrong path"
        if region != (kind if kind in (NAMESPACE, ATTRIBUTE) else None):
            yield "a node with a label of the wrong kind"
        if kind == TEXT and (not value or previous_text == parent):
            yield "empty or adjacent text nodes"
        previous_text = parent if kind == TEXT else None
        if region is not None:
            if (kind, name.uri, name.local) in names:
                yield f"an element with {name} twice"
            names.add((kind, name.uri, name.local))
        if kind == NAMESPACE:
            stack[-1] = owner, owner_path, names, bindings | {name.local: value}
        elif kind == ATTRIBUTE and name.uri != (bindings.get(name.prefix) if name.prefix else ""):
            yield f"an attribute {name} whose namespace is not declared"
        elif kind == ELEMENT:
            stack.append((label, path, set(), bindings))
            unresolved = name
    if unresolved and stack[-1][3].get(unresolved.prefix, "") != unresolved.uri:
        yield f"an element {unresolved} whose namespace is not declared"


def _index_problems(tree: Tree) -> Iterator[str]:
    """Check both indexes against the nodes. Comparing sums of hashes needs neither memory nor a sort."""
    indexer, path_keys = Indexer(tree.summary.kinds), tree.summary.keys
    paths = values = 0
    batches = (zip(run.keys[i:j], run.tags[i:j], run.values[i:j]) for run, i, j in tree.nodes.slices())
    for entries in chain((indexer.feed(rows, last=False) for rows in batches), map(indexer.feed, [()])):
        paths += sum(hash((path_keys[path] + label, included)) for label, path, included, _ in entries)
        values += sum(hash(path_keys[path] + digest + label) for label, path, _, digest in entries if digest)
    if paths != sum(hash((key, included)) for key, _, included in tree.paths.rows()):
        yield "a paths table that disagrees with its nodes"
    if values != sum(hash(key) for key, _, _ in tree.values.rows()):
        yield "a values table that disagrees with its nodes"


def _check_for_orphans(store: Store, documents: set[int]) -> None:
    """Raise CorruptionError if one of these documents has runs but is neither in the catalog nor garbage.

    A document moves from loading to the catalog, to garbage, to gone, so looking in that order misses none.
    """
    if not documents:
        return

    def listed_as_garbage() -> set[int]:
        return {
            keys.garbage_document(key) for key, _ in scan(store.kv, keys.GARBAGE, keys.after(keys.GARBAGE))
        }

    documents = documents - listed_as_garbage()
    documents -= {document for _, document, _ in store.snapshot(store.meta()).catalog().rows()}
    for document in documents - listed_as_garbage():
        prefix = keys.table(document)
        if store.kv.range(prefix, keys.after(prefix), 1):
            raise damaged(prefix, "belongs to no document")
