"""The calls about the past, which `Database`, the server and the console share.

    diffs   what differs between two commits
    blame   the versions of a node
    feed    the log's entries, as they are committed
    undo    `revert` and `restore`

They open the snapshots, and leave the work to `mvcc`: `history`, `diff`, `versions` and `revert`.
"""
