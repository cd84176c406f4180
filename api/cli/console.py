"""The command `ui`."""

from __future__ import annotations

import secrets
import signal
import subprocess
import sys
from contextlib import closing, suppress
from functools import partial

import click

from ...storage import system
from ..remote.server.settings import LOOPBACK
from . import locations, options, terminal
from .serving import needing_extra


@click.command(
    epilog=options.examples("snaxdb ui shop.db", "snaxdb ui shop.db --port 9000 --no-browser --readonly")
)
@options.db
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="By default, a free one.")
@click.option("--no-browser", is_flag=True, help="Only print the URL.")
@click.option("--readonly", is_flag=True, help="Forbid updates and reverts.")
def ui(location: str, port: int, no_browser: bool, readonly: bool) -> None:
    """Open the console in a browser, until Ctrl-C.

    It listens on 127.0.0.1. The URL that it prints holds a token, so give it to nobody else.
    """
    with needing_extra("the console"):
        from ..remote.server import listener, memory
    from ..console.app import Console

    token, shown = secrets.token_urlsafe(24), locations.shown(location)

    def announce(origin: str) -> None:
        print(url := f"{origin}/?token={token}", flush=True)
        terminal.note(f"This is the console of {terminal.one_line(shown)}. Ctrl-C stops it.")
        if not no_browser:
            _open_browser(url)
        system.limit_heap(memory.default_ceiling())  # only now, or the browser would inherit the limit

    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))  # a closed terminal
    open_writer = None if readonly else partial(locations.open_database, location, write=True)
    with locations.open_database(location) as db, closing(Console(db, open_writer, shown, token)) as console:
        listener.serve(console, LOOPBACK, port, None, announce)
    terminal.note("Stopped.")


def _open_browser(url: str) -> None:
    """Start it from a process of its own, so that it cannot block the server, or share its Ctrl-C."""
    nowhere = subprocess.DEVNULL
    with suppress(OSError):
        subprocess.Popen(
            [sys.executable, "-P", "-m", "webbrowser", "-t", url],
            stdin=nowhere,
            stdout=nowhere,
            stderr=nowhere,
            start_new_session=True,
        )
