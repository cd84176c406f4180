"""Telling the kinds of location apart, without importing any backend."""

from __future__ import annotations


def is_postgres(location: str) -> bool:
    return location.lower().startswith(("postgresql://", "postgres://"))
