"""A database over HTTP: the `server`, the `client`, and the JSON for values and errors that they share."""
