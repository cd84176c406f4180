"""The command `serve`."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Final

import click

from ...errors import UsageError
from ...storage import system
from ...txn.protocols import is_locking
from ..remote.server.settings import LEASE, LOCKING_LEASE, LOOPBACK, Limits
from . import flags, locations, options, terminal

_UNITS: Final = {"": 0, "K": 10, "M": 20, "G": 30}
_PEM: Final = click.Path(exists=True, dir_okay=False)


def size(argument: str) -> int:
    if not (parts := re.fullmatch(r"([1-9][0-9]{0,9})([KMG]?)", argument.upper())):
        raise ValueError(f"{argument!r} is not a size such as 4096, 64K, 8M or 2G")
    return int(parts[1]) << _UNITS[parts[2]]


@contextmanager
def needing_extra(what: str) -> Iterator[None]:
    """Explain an import that fails for want of the `server` extra."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise UsageError(f'{what} needs {error.name}; run: pip install "snaxdb[server]"') from None


def _limit(flag: str, name: str, kind: Any, metavar: str, text: str) -> Callable[[Any], Any]:
    usual = getattr(Limits, name)
    shown = f"{usual >> 20}M" if kind is size else f"{usual:g}"
    return click.option(flag, name, type=kind, metavar=metavar, default=shown, show_default=True, help=text)


@click.command(
    epilog=options.examples(
        "snaxdb serve shop.db",
        "snaxdb serve shop.db --port 9000 --protocol optix --lease 3600",
        "SNAXDB_TOKEN=$(openssl rand -hex 32) snaxdb serve shop.db --max-result 8M",
    )
)
@options.db
@click.option("--host", default=LOOPBACK, show_default=True, help="Any other address needs a token.")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8642, show_default=True, help="0 takes a free one."
)
@options.protocol
@click.option(
    "--lease",
    type=flags.seconds,
    metavar="SECONDS",
    help=f"Abort a transaction idle for this long.  [default: {LEASE:g}; {LOCKING_LEASE:g} with locks]",
)
@_limit("--statement-time", "statement_time", flags.seconds, "SECONDS", "Stop a longer statement.")
@_limit("--stall-time", "stall_time", flags.seconds, "SECONDS", "Drop a transfer that stands still.")
@_limit("--max-body", "body_size", size, "SIZE", "The largest JSON request.")
@_limit("--max-load", "load_size", size, "SIZE", "The largest document.")
@_limit("--max-result", "result_size", size, "SIZE", "The largest result.")
@_limit("--max-transactions", "transactions", click.IntRange(1), "N", "The most open transactions.")
@_limit("--max-requests", "requests", click.IntRange(1), "N", "The most other requests at once.")
@click.option(
    "--max-memory", type=size, metavar="SIZE", help="The largest heap.  [default: half the memory, up to 4G]"
)
@click.option(
    "--allow-host", "hosts", multiple=True, metavar="NAME", help="Accept this Host header. Repeatable."
)
@click.option("--ssl-certfile", type=_PEM, help="Serve HTTPS, with this certificate chain.")
@click.option("--ssl-keyfile", type=_PEM, help="Its private key, unless that file holds it too.")
def serve(
    location: str,
    host: str,
    port: int,
    protocol: str | None,
    lease: float | None,
    max_memory: int | None,
    hosts: tuple[str, ...],
    ssl_certfile: str | None,
    ssl_keyfile: str | None,
    **limits: Any,
) -> None:
    """Serve a database over HTTP, until Ctrl-C, SIGTERM or Ctrl-Break.

    If SNAXDB_TOKEN is set, clients must give it. SNAXDB_READ_TOKEN is a second token, which only reads.
    """
    from ..remote.server import memory
    from ..remote.server.app import Application
    from ..remote.server.guard import Guard
    from ..remote.server.operations import Service

    if ssl_keyfile and not ssl_certfile:
        raise click.UsageError("--ssl-keyfile goes with --ssl-certfile")
    address = LOOPBACK if host == "localhost" else host
    token, read_token = (os.environ.get(name) or None for name in ("SNAXDB_TOKEN", "SNAXDB_READ_TOKEN"))
    guard = Guard(address, token, read_token, hosts)
    with needing_extra("the server"):
        from ..remote.server import listener

    def announce(url: str) -> None:
        if address != LOOPBACK and not ssl_certfile:
            terminal.note("Without --ssl-certfile, tokens and data cross the network in the clear.")
        print(
            f"Serving {terminal.one_line(locations.shown(location))} at {url}",
            flush=True,
        )

    lease = lease or (LOCKING_LEASE if protocol and is_locking(protocol) else LEASE)
    with locations.open_database(location, write=True, protocol=protocol) as db:
        application = Application(Service(db, Limits(lease, **limits)), guard)
        system.limit_heap(max_memory or memory.default_ceiling())
        listener.serve(
            application, address, port, (ssl_certfile, ssl_keyfile) if ssl_certfile else None, announce
        )
    terminal.note("Stopped.")
