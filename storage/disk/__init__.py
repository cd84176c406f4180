"""The default backend: a folder with LMDB's data file, and file locks for what dies with a process.

Start at `backend`, which joins the parts of the seam: `kv`, `pins`, `priority`, `commit_slots` and `watch`.
"""
