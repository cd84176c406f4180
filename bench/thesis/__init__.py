"""The experiments of chapter 6 of Ahmed's thesis, for SnaX, OptiX and LockX."""
