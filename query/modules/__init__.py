"""Library modules. A statement that neither imports one nor looks up a function never imports this package.

    resolving   which stored modules a statement's imports lead to, in one snapshot
    library     those modules, planned once and shared by all statements that import them
    linking     what one run finds late: fn:function-lookup, fn:load-xquery-module, the context item

Resolving is done for each run, and all that follows from it is cached by the modules' *text*. So no cache
is ever stale, and none can give a statement what its own snapshot lacks.
"""
