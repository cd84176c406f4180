"""Every way in: the Python classes and the command line.

Start at `database`. The public classes are in three modules:

    database      `open` and `Database`
    transaction   `Transaction`
    node          `Node` and `Result`

A call checks its `arguments`, gets a transaction from `beginning`, runs its `statements`, and after a
conflict may `retry`. A `reference` keeps a node's identity meanwhile, and `content` converts what an edit is
given. The rest serves one feature each:

    history/, working_copy/          diffs, blame, the feed and undo; checkout and checkin
    modules, functions               stored library modules; Python functions in XQuery
    display, listing                 reprs, and tables for notebooks
    json_values, output              results as JSON; files that are written whole
    memory, cancellation             running out of memory; stopping a call from another thread
    namespace_hints                  why a path found nothing

The other ways in are built on those classes: `cli/`, `aio/`, `remote/` (server and client) and `console/`.
"""
