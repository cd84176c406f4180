"""The storage seam, filled by PostgreSQL, so that processes on many hosts share one database.

The server keeps the records and puts the writes in order. Queries, validation and vacuum run in the clients.

    schema.sql   the tables, and the routines that make each exchange one round trip
    url, link    where the server is, and one connection to it
    client       a process's two connections, made again when they are lost
    leases       its pins, its places in the priority queue and its right to write, which end with it
    cache        the records that it has read, all as of one write
    kv, batch    reads through that cache, and writes on condition that no other came first
    backend      all of these as a `Backend`

Every write has a *version*, which counts the writes, and a random *nonce*. The two are a *position*. Each
exchange names the client's position, and the reply has the *news*: what has been written since. If the server
does not know that position, a failover has lost it, and the client drops all that it has cached.
"""
