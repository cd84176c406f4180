"""The Transactions view: a few transactions on a scratch store, stepped by hand on the real engine."""
