"""Reading a document: rows become nodes, and each read is reported to the concurrency control.

Start at `xdm`, the contract with the query engine. `node` fills it for the rows of a `tree`, finds nodes
through `search` and `lookup`, and reports each read as an `access`. The rest are quicker ways to read much:

    columns, subtree, excerpt     many nodes of one tree, with no object for each
    beyond, routes, text_search   the long axes; one node for each route; nodes by their text
    collection, sweep             many documents
    export, exact                 a whole document as XML

`id_types`, `layout` and `locating` answer one question each about a stored document.
"""
