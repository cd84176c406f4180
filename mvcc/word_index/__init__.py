"""The word index, which finds the text nodes that have a word or a phrase.

Its segments are an exact picture of the texts as of one commit. What differs in any other snapshot, later or
earlier, is in the deltas between the two, and a search reads those as a run reads the log tail. So a commit
writes nothing more for the index, no kind of writer can forget it, and it is never stale.

    commits   purged ......... indexed ......... last
    segments  |-- the texts after this one
    backlog                    |---------------|          vacuum keeps these deltas

    manifest  which segments there are, and the documents that are *pending*: not yet wholly in them
    backlog   the changes between two commits
    upkeep    the step that moves the backlog and pending documents into a segment, outside the write lock
    search    segments, backlog and a transaction's own edits, as one view sees them
"""
