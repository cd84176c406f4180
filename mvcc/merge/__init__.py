"""Turning an edited file into node edits, beside the commits that others have made since it was written.

    base     the document that the file was made from
    mine     the file as it is now
    theirs   the document as it is stored now

Each is read into an `outline`. `matching` pairs the base's nodes with mine, `three_way` aims the differences
at theirs or finds a `clash`, `boundaries` finds splits and joins by their `words`, `gaps` places new nodes
among theirs, and `applying` makes the edits and gives the nodes the file's spelling. `comparison` says
quickly which subtrees are equal, and `verifying` that the result exports as the file.
"""
