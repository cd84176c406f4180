"""Release 0.1, taken from the project's git history."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

import pytest

COMMIT = "8e59ace"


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
