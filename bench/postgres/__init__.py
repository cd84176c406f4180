"""`snaxdb bench postgres`: a database in PostgreSQL, beside one in a folder."""
