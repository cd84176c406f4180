"""Multiversion concurrency control (MVCC): writers add versions, and each reader picks those that it sees.

A commit never overwrites a version. It *ends* a row's old one and *creates* a new one, and marks both
with its number. A transaction takes an *EB list* as it begins: the commits that have ended before it. One
rule, `EBList.sees`, then gives it a state that never changes, so readers and writers need not wait for
each other. docs/mvcc.md follows two transactions through this.

    commit         1      2      3      4
    price = 10     [-------------)                valid 1, invalid 3
    price = 12                   [------------>   valid 3
                             ^ T begins with EB(T) = {1, 2}, and reads 10 for as long as it runs

Most readers want the present, so versions are not kept in chains. They are in three places:

    the runs       the live versions as checkpoints stored them, in key order     storage/runs.py
    the log tail   the rows that later commits wrote or removed                   log/tail.py
    the deltas     each commit's rows, with the versions that it ended            log/delta.py

`Snapshot.fetch` loads a run, applies the log tail to it, and rewinds it to what the EB list sees. A commit
only appends deltas to the log. A `checkpoint` moves the tail into the runs, and `vacuum` frees the deltas
that no snapshot needs.

A transaction's `View` is its snapshot with its own writes on top. `read/` turns rows into nodes, and
`write/` turns edits into rows. Whether those may commit is for the protocols in `txn` to decide.

The core, in the order in which to read it:

    eblist        versions, and the visibility rule
    snapshot      every table as one EB list sees it, each a `table` of runs from the `run_cache`
    view          a snapshot with a transaction's own writes
    store         where transactions get their snapshots
    write_batch   one atomic write, which appends to the `log/`
    checkpoint    from the log tail to the runs
    vacuum        freeing old versions

What is built on it:

    the past      `history` of commits, `versions` of nodes, `revisions` of documents; `diff/`, `revert/`
    collections   `collection_index`, `document_cache`, and a `scan` past the run cache
    full text     `word_index/`
    checkins      `merge/`
    modules       XQuery's stored library `modules`
    upkeep        `check` and `check_index`; `format` and its upgrade
"""
