"""Changing a document: logical edits become rows, which stay private until the commit.

Start at `editor`. It takes `edits`, has `placing` label new content, and changes `rows` in a write `buffer`.
A whole document goes through `bulk_load` instead.

    renumbering        shorter labels, when one has grown too long
    indent, reindent   whitespace for new nodes
    spelling           the notes of the exact export
    parking            the editors of very many documents, compressed
"""
