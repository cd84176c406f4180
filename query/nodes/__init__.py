"""Nodes that a statement makes: constructed trees, pending updates and serialization."""
