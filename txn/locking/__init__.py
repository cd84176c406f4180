"""Lock protocols: one lock manager, and for each protocol its modes and what it locks.

Start at `protocol`, which runs a statement. `requests` turns its reads and edits into locks by a protocol's
`rules`, `plan` turns those into `modes`, and the `manager` grants them or makes the transaction wait.

    lockx, lockx_reads, read_locks   LockX
    granular, tadom, intentions      the multi-granularity and taDOM protocols, and what they share
    twophase                         Doc2PL, Node2PL, NO2PL and OO2PL
    pathlocks, paths                 PROP and SAT
    dglock                           DGLOCK
"""
