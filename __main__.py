"""The `snaxdb` program. Commands from `bench` are added here, since `api` may not import that layer."""

from __future__ import annotations

import gc
import sys
from typing import Final

from .api.cli import program

COMMANDS: Final = {"demo": "bench.demo", "bench": "bench.command", **program.COMMANDS}


def main() -> None:
    # Collecting over the modules as they are imported, and again at exit, costs a fifth of a short command.
    gc.set_threshold(100_000)
    status = program.run(COMMANDS, sys.argv[1:])
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    main()
