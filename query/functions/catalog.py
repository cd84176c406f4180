"""Which module declares each library function. A test keeps this table true."""

MODULES: dict[str, str] = {}
