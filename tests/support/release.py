"""Release 0.1, taken from the project's git history, and a store that it wrote."""

import gzip
import io
import os
import platform
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

COMMIT = "8e59ace"

needs_fixture = pytest.mark.skipif(
    sys.byteorder != "little" or platform.architecture()[0] != "64bit", reason="LMDB files are not portable"
)


def unpack_fixture(folder):
    """Make `folder` a store of format 1, with history and a log tail."""
    shutil.rmtree(folder, ignore_errors=True)
    Path(folder).mkdir()
    fixture = Path(__file__).parents[1] / "fixtures/format-1.mdb.gz"
    Path(folder, "data.mdb").write_bytes(gzip.decompress(fixture.read_bytes()))
    return folder


def unpack(folder):
    """Write the release's code, manual and list of public names to `folder`/snaxdb."""
    wanted = "*.py", "*.md", "tests/interface.txt", ":!tests/*.py", ":!bench"
    command = ["git", "archive", "--prefix=snaxdb/", COMMIT, *wanted]
    try:
        done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs the project's git history")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as tar:
        for member in filter(tarfile.TarInfo.isfile, tar):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(tar.extractfile(member).read())
    return folder


def importing(folder):
    """The environment variables under which a process imports the release that is in `folder`."""
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}
