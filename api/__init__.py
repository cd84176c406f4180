"""Every way in: the Python classes and the command line."""
