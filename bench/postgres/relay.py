"""A relay on loopback that counts round trips and can delay them.

It has a process of its own, or its threads would wait for the clients' interpreter.
"""

from __future__ import annotations

import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from typing import Final

from ..peers.clients import processes

LOOPBACK: Final = "127.0.0.1"

Target = tuple[str, int] | str  # an address and a port, or the path of a Unix socket


class Relay:
    def __init__(self, process: Executor, target: Target) -> None:
        self._process = process
        self.port = process.submit(_listen, target).result()

    def delay(self, seconds: float) -> None:
        """Add so much to each round trip from now on, half of it each way."""
        self._process.submit(_set_delay, seconds).result()

    def count(self, work: Callable[[], object]) -> int:
        """Return the round trips that all connections begin during the work."""
        before = self._process.submit(_trips).result()
        work()
        return self._process.submit(_trips).result() - before


@contextmanager
def relaying(target: Target) -> Iterator[Relay]:
    with processes(1) as (process,):
        yield Relay(process, target)


class _Wire:
    """One connection. A round trip begins when the client speaks first, or after the server has."""

    delay = 0.0

    def __init__(self) -> None:
        self.trips = 0
        self._is_asking = False

    def serve(self, client: socket.socket, target: Target) -> None:
        with client, suppress(OSError), _connect(target) as server:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            replies = threading.Thread(target=self._pump, args=(server, client, False), daemon=True)
            replies.start()
            self._pump(client, server, True)
            replies.join()

    def _pump(self, source: socket.socket, sink: socket.socket, is_asking: bool) -> None:
        with suppress(OSError):
            while data := source.recv(1 << 18):
                if is_asking != self._is_asking:  # the rest of a message follows its start without delay
                    self._is_asking = is_asking
                    self.trips += is_asking
                    if self.delay:
                        time.sleep(self.delay / 2)
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_WR)


_wires: Final[list[_Wire]] = []  # in the relay's process


def _listen(target: Target) -> int:
    listener = socket.create_server((LOOPBACK, 0))

    def accept() -> None:
        while True:
            client, _ = listener.accept()
            _wires.append(wire := _Wire())
            threading.Thread(target=wire.serve, args=(client, target), daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    return int(listener.getsockname()[1])


def _connect(target: Target) -> socket.socket:
    if isinstance(target, str):
        server = socket.socket(socket.AddressFamily["AF_UNIX"])
        server.connect(target)
    else:
        server = socket.create_connection(target)
        server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return server


def _set_delay(seconds: float) -> None:
    _Wire.delay = seconds


def _trips() -> int:
    return sum(wire.trips for wire in _wires)
