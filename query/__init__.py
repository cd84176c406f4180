"""XQuery: from statement text to results and edits.

Start at `statement`, which takes a text through three stages:

    syntax/     text  ->  syntax tree
    planner/    syntax tree  ->  plan
    compiler/   plan  ->  closures

The closures work on `values/` and `nodes/`, and call the library in `functions/`, which sees its caller as a
`context`. `modules/` and `fulltext/` are imported only by the statements that use them.
"""
