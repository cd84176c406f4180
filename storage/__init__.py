"""Bytes on disk: the key-value store, labels, runs, the path summary, and XML in and out.

Start at `keys`, which is the whole layout, and `backend`, the contract that `disk/` and `postgres/` fill.

    a document    `model`, `labels`, `summary` and its `pattern`s, `indexes`
    its bytes     `runs`, `records`, `compression`
    XML in        `xmlin/` reads it, and `load/` makes the runs
    XML out       `markup`, and `spelling/` for the exact export
    collections   `postings`, in a `buffer_tree`
    words         `words`, `word_segments`, `word_inversion`

`system` hides the operating system, and `accelerator/` has the hot loops in C.
"""
