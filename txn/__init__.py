"""Transactions, the commit pipeline and the concurrency protocols."""
