"""Versions: snapshots, tree reads and edits, the commit log and vacuum."""
