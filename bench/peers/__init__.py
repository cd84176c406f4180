"""snaxdb beside BaseX, Saxon, lxml and a bare LMDB commit."""
