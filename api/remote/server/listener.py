"""Running the application under uvicorn, until a signal says to stop."""

from __future__ import annotations

import asyncio
import errno
import logging
import selectors
import signal
import socket
import ssl
import sys
import time
from collections.abc import Callable
from typing import Any, Final, Protocol, cast

import uvicorn

from ....errors import UsageError
from .exchange import Receive, Send
from .framing import KEEP_ALIVE, Framing
from .settings import Limits

GRACE: Final = 5
_SELECT_SOCKETS: Final = 512
_LEAST_STALL: Final = 2.0  # seconds, in which TCP can send a lost packet again

# The engine gives up the interpreter at every read of the store. Beside a statement that only computes, it
# then waits this long to get it back.
_SWITCH_INTERVAL: Final = 0.0005


class Served(Protocol):
    """An ASGI application: the server's own, or the console."""

    limits: Limits

    async def __call__(self, scope: Any, receive: Receive, send: Send) -> None: ...

    async def keep_watch(self) -> None:
        """Run beside the requests, until cancelled."""

    def wind_down(self) -> None:
        """End the requests that would hold up the server's end."""


def serve(
    application: Served,
    address: str,
    port: int,
    tls: tuple[str, str | None] | None,
    announce: Callable[[str], object],
) -> None:
    """Run the application until a signal says to stop.

    `tls` is a certificate file and its key file. `announce` gets the URL, once requests can be sent.
    """
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.WARNING)
    config = uvicorn.Config(
        application,
        http=Framing,
        ws="none",
        lifespan="off",
        interface="asgi3",
        log_config=None,
        access_log=False,  # a path holds a transaction's id
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=KEEP_ALIVE,
        timeout_graceful_shutdown=GRACE,
        ssl_certfile=tls and tls[0],
        ssl_keyfile=tls and tls[1],
    )
    try:
        config.load()
    except (ssl.SSLError, OSError) as error:
        raise UsageError(
            f"cannot use the TLS certificate and key, which must be PEM files: {error}"
        ) from None
    server = _Server(config)

    def stop(*_: Any) -> None:
        server.should_exit = True

    # uvicorn has its own handlers while it runs, and then raises the signal again for these.
    for number in signal.Signals:
        if number.name in ("SIGINT", "SIGTERM", "SIGBREAK"):
            signal.signal(number, stop)
    sys.setswitchinterval(_SWITCH_INTERVAL)

    async def run(listening: socket.socket) -> None:
        watch = asyncio.create_task(application.keep_watch())
        host = f"[{address}]" if ":" in address else address
        announce(f"{'https' if tls else 'http'}://{host}:{listening.getsockname()[1]}")
        await server.serve([listening])
        watch.cancel()
        for connection in list(server.server_state.connections):  # those whose grace has run out
            cast(Framing, connection).drop()

    with (
        _listen(address, port, application.limits.stall_time) as listening,
        asyncio.Runner(loop_factory=_new_loop) as runner,
    ):
        runner.run(run(listening))


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        cast(Served, self.config.app).wind_down()
        await super().shutdown(sockets)


def _new_loop() -> asyncio.AbstractEventLoop:
    """The usual loop on Windows stops listening for good if a client resets before it is accepted."""
    try:
        from uvloop import new_event_loop
    except ImportError:
        has_only_select = not hasattr(selectors, "PollSelector")
        return asyncio.SelectorEventLoop(_WideSelector() if has_only_select else None)
    return new_event_loop()


class _WideSelector(selectors.SelectSelector):
    """Polls in parts, when there are more sockets than one `select` takes."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if len(self.get_map()) <= _SELECT_SOCKETS:
            return super().select(timeout)
        keys, ready = list(self.get_map().values()), []
        for start in range(0, len(keys), _SELECT_SOCKETS):
            with selectors.SelectSelector() as part:
                for key in keys[start : start + _SELECT_SOCKETS]:
                    part.register(key.fileobj, key.events, key.data)
                ready += part.select(0)
        if not ready and timeout != 0:
            time.sleep(0.001)
        return ready


class _Listening(socket.socket):
    def accept(self) -> tuple[socket.socket, Any]:
        """Accept a connection. One that was reset in the queue counts as aborted, which asyncio ignores."""
        try:
            return super().accept()
        except OSError as error:
            if error.errno in (errno.ECONNRESET, errno.ENOTCONN):
                raise ConnectionAbortedError from error
            raise


def _listen(address: str, port: int, stall_time: float) -> socket.socket:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        listening = _Listening(
            fileno=socket.create_server((address, port), family=family, backlog=2048).detach()
        )
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]  # which goes on to repeat the address
        raise UsageError(f"cannot listen on {address}, port {port}: {cause}; choose another") from None
    listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    if hasattr(socket, "TCP_USER_TIMEOUT"):  # uvicorn keeps a reply for as long as its peer does not read it
        milliseconds = int(min(max(stall_time, _LEAST_STALL) * 1000, (1 << 31) - 1))
        listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, milliseconds)
    return listening
