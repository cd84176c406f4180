"""Turning a parsed document into the runs of its tables, in bounded memory.

Start at `builder`. The `shredder` makes node rows, `tables` adds the index rows, the `sorter` orders those,
and an `appender` cuts each table into runs.
"""
