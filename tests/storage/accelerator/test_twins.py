"""The choice of the accelerator, and that it gives the bytes that pure Python does."""

import json
import os
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import snaxdb
from snaxdb.storage import accelerator

IS_BUILT = find_spec("snaxdb.storage.accelerator._c") is not None
built = pytest.mark.skipif(not IS_BUILT, reason="the C accelerator is not built")


def python(twin, program, *arguments):
    program = f"import sys; sys.path.append({str(Path(__file__).parents[2])!r})\n{program}"
    return subprocess.Popen(
        [sys.executable, "-c", program, *map(str, arguments)],
        env={**os.environ, "SNAXDB_ACCELERATOR": twin},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def version(twin, before=""):
    process = python(twin, f"{before}\nfrom snaxdb.__main__ import main; main()", "--version")
    return process.communicate()[0].strip(), process.returncode


def test_the_version_names_the_twin_in_use():
    start = f"snaxdb {snaxdb.__version__}"
    assert version("python") == (f"{start} (pure Python)", 0)
    assert version("") == (f"{start} ({'C accelerator' if IS_BUILT else 'pure Python'})", 0)


def test_an_accelerator_that_is_missing_or_unknown_is_refused():
    absent = "sys.modules['snaxdb.storage.accelerator._c'] = None"
    message, status = version("c", absent)
    assert "is not built" in message and status == 1
    message, status = version("rust")
    assert "set it to 'c' or 'python'" in message and status == 1


@built
@pytest.mark.parametrize(
    "seeds", [range(1, 4), pytest.param(range(200), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_both_twins_store_and_export_the_same_bytes(tmp_path, seeds):
    program = (
        "import json; from support.varied import fingerprints\n"
        f"print(json.dumps(fingerprints(sys.argv[1], {seeds})))"
    )
    outputs = [python(twin, program, tmp_path / twin).communicate()[0] for twin in ("c", "python")]
    assert all(output.startswith("{") for output in outputs), outputs
    ours, reference = map(json.loads, outputs)
    assert len(reference) == 5 * len(seeds)
    assert [subject for subject in reference if ours[subject] != reference[subject]] == []


@pytest.mark.posix
def test_ctrl_c_stops_an_endless_load_and_leaves_nothing(tmp_path):
    program = """
import signal, snaxdb

class Endless:
    blocks = 0

    def read(self, size):
        self.blocks += 1
        if self.blocks == 5:
            print("loading", flush=True)
        return b"<r>" if self.blocks == 1 else b"<e k='v'>text</e>" * 3000

signal.signal(signal.SIGINT, signal.default_int_handler)
with snaxdb.open(sys.argv[1]) as db:
    try:
        db.load("d", Endless())
    except KeyboardInterrupt:
        db.check()
        print("stopped with", db.documents())
"""
    with python("c" if accelerator.ENABLED else "python", program, tmp_path / "db") as process:
        try:
            assert process.stdout.readline() == "loading\n"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=120)[0] == "stopped with []\n"
        finally:
            process.kill()
