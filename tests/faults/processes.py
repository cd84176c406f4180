"""Child processes that may crash, hang or be killed without harm to the test run."""

import faulthandler
import os
import signal
import subprocess
import sys
import time
import traceback
from pathlib import Path

PATIENCE = 120  # seconds, after which a child counts as hung
SEMAPHORES = sys.platform == "darwin" or bool(os.environ.get("SNAXDB_TEST_SEMAPHORES"))  # in LMDB


class Child:
    """Calls a function in a forked process. As a context manager, it ends the process on the way out."""

    def __init__(self, function, *arguments, patience=PATIENCE):
        self.status = None
        self.pid = os.fork()
        if not self.pid:
            status = 1
            try:
                faulthandler.register(signal.SIGALRM, sys.__stderr__, chain=True)
                signal.alarm(patience)
                function(*arguments)
                status = 0
            except BaseException:
                traceback.print_exc(file=sys.__stderr__)
            finally:
                os._exit(status)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def wait(self):
        """The exit status, or minus the signal."""
        if self.status is None:
            self.status = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        return self.status

    def kill(self):
        if self.status is None:
            os.kill(self.pid, signal.SIGKILL)
        return self.wait()


def isolated(function, *arguments, patience=PATIENCE):
    with Child(function, *arguments, patience=patience) as child:
        assert child.wait() == 0


def contained(function, *arguments, patience=PATIENCE):
    """`isolated`, for a test that also holds where there is no fork. There a crash ends the whole run."""
    if hasattr(os, "fork"):
        isolated(function, *arguments, patience=patience)
    else:
        function(*arguments)


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def in_new_interpreter(function, *arguments, **environment):
    """Calls a function of a module in this folder or in `support`. The arguments must survive `repr`."""
    file = Path(function.__code__.co_filename)
    module = f"{file.parent.name}.{file.stem}"
    code = f"from {module} import {function.__name__} as function; function(*{arguments!r})"
    path = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
    variables = {**os.environ, "PYTHONPATH": path, **environment}
    subprocess.run([sys.executable, "-P", "-c", code], env=variables, timeout=5 * PATIENCE, check=True)
