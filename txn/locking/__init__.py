"""Lock protocols: one lock manager, and for each protocol its modes and what it locks."""
