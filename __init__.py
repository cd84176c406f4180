"""snaxdb: an embedded, durable XML database with concurrent writers."""
