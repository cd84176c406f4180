"""From a syntax tree to a plan.

`plan` has the nodes, and `shapes` what is known of their values before a run.
`lower` resolves names and makes the focus explicit, which gives a correct but naive plan. `rules` then
rewrites it to use the indexes, with the facts that `analysis` derives, and `explain` prints it.
"""
