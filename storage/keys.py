"""The whole key layout. Everything lives in one ordered key space; numbers are big-endian.

    d  document(5)  table(1)  bound     a run of rows: those below `bound` and not in an earlier run
    f                                   the format version
    g  commit(6)  document(5)           garbage: a document dropped by that commit, or (0) still loading
    id document(5)                      the collection index: a document's name,
    ie commit(6)                          the postings that a checkpoint's commits ended,
    is                                    its state,
    it digits                             and a node of its buffer tree
    l  commit(6)                        the commit log: time, message, documents
    m                                   the meta record: newest commit, oldest kept, settings
    mc                                  the progress of a checkpoint, while one is under way
    r  document(5)  commit(6)           a commit's delta to a document, with the versions it ended
    wm                                  the word index: its manifest,
    ws name(8)  kind(1)  number(4)        and a record of one of its segments

Each document has five tables, and document 0 has two. A row is (key, tag, value, valid):

    table     key                              tag           value
    CATALOG   document name                    document id
    MODULES   namespace, 01, module name                     the module's text
    SUMMARY   path key                         parent path   kind, URI, local name and prefix
    NODES     label                            path id       the node's own text
    PATHS     path key, label                                the string value, if short and simple
    VALUES    path key, digest, 01, label
    NOTES     label, suffix                    kind          an unusual spelling; see `spelling`

The summary's row for path 0 holds the document's habits. One of format 1 has neither habits nor NOTES.
"""

from __future__ import annotations

from typing import Final

FORMAT_VERSION: Final = 2

FORMAT: Final = b"f"
GARBAGE: Final = b"g"
INDEX: Final = b"i"
INDEX_STATE: Final = b"is"
LOG: Final = b"l"
META: Final = b"m"
CHECKPOINT: Final = b"mc"
DELTAS: Final = b"r"
RUNS: Final = b"d"
WORDS: Final = b"w"
WORD_MANIFEST: Final = b"wm"

CATALOG: Final = b"c"
MODULES: Final = b"m"
NODES: Final = b"n"
NOTES: Final = b"x"
PATHS: Final = b"p"
SUMMARY: Final = b"s"
VALUES: Final = b"v"

CATALOG_DOCUMENT: Final = 0
LOADING: Final = 0  # stands for the commit in the garbage key of an unpublished document


def table(document: int, name: bytes = b"") -> bytes:
    """Return the key prefix of a table's runs or, without a name, of all the document's."""
    return RUNS + document.to_bytes(5) + name


def document_of(key: bytes) -> int:
    """Return the document in the key of a run."""
    return int.from_bytes(key[1:6])


def garbage(commit: int, document: int) -> bytes:
    return GARBAGE + commit.to_bytes(6) + document.to_bytes(5)


def garbage_commit(key: bytes) -> int:
    return int.from_bytes(key[1:7])


def garbage_document(key: bytes) -> int:
    return int.from_bytes(key[7:])


def index_member(document: int) -> bytes:
    return INDEX + b"d" + document.to_bytes(5)


def index_ended(commit: int) -> bytes:
    return INDEX + b"e" + commit.to_bytes(6)


def index_node(place: str) -> bytes:
    return INDEX + b"t" + place.encode()


def word_segment(name: bytes, kind: bytes, number: int) -> bytes:
    return WORDS + b"s" + name + kind + number.to_bytes(4)


def log(commit: int) -> bytes:
    return LOG + commit.to_bytes(6)


def delta(document: int, commit: int) -> bytes:
    return DELTAS + document.to_bytes(5) + commit.to_bytes(6)


def commit_of(key: bytes) -> int:
    """Return the commit in a log or delta key."""
    return int.from_bytes(key[-6:])


def after(prefix: bytes) -> bytes:
    """Return the first key past all that start with `prefix`."""
    stem = prefix.rstrip(b"\xff")
    return stem[:-1] + bytes((stem[-1] + 1,))


def path_key(path: int) -> bytes:
    """Encode a path id as three bytes that sort as the ids do, none of them 00 or FF."""
    return bytes((path // 64516 + 1, path // 254 % 254 + 1, path % 254 + 1))


def path_of(key: bytes) -> int:
    return key[0] * 64516 + key[1] * 254 + key[2] - 64771
