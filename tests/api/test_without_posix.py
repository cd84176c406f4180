import subprocess
import sys

SCRIPT = """
import asyncio, importlib, multiprocessing, os, pkgutil, signal, subprocess, sys

sys.modules.update(fcntl=None, resource=None, uvloop=None)
del os.fork, os.register_at_fork, os.pread, os.pwrite, os.sysconf, signal.SIGHUP, signal.SIGKILL

import snaxdb

for module in pkgutil.walk_packages(snaxdb.__path__, "snaxdb."):
    importlib.import_module(module.name)
try:
    snaxdb.open("db")
except snaxdb.StorageError as error:
    print(error)
"""


def test_every_module_imports_and_opening_says_what_is_missing(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert done.stderr == "" and "POSIX file locks" in done.stdout
    assert not (tmp_path / "db").exists()
