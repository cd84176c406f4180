"""The command line: a thin skin on `Database`.

Start at `program`, whose table gives the module of each command. `options` has what commands share, and
`request` runs a statement for `query`, `update` and the shell alike.
"""
