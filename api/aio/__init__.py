"""snaxdb for asyncio: the same objects, whose calls run in threads."""
