"""Bytes on disk: the key-value store, labels, runs, the path summary, and XML in and out."""
