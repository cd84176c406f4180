"""Judging a schedule against every possible document at once. docs/schedules.md has the theory."""
