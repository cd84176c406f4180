"""The client. It speaks HTTP with the standard library, and needs nothing of the `server` extra."""
