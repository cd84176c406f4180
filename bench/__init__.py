"""Generators, workloads and measurements."""
