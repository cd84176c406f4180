"""A TCP relay on 127.0.0.1 that loses, holds back and cuts off what passes through it."""

import socket
import threading
from contextlib import suppress


class Relay:
    """`strike(marker, fault)` lets a fault meet the next request that holds some bytes. The faults are:

    "request lost", "reply lost"   the connection closes, before or after the server has got the request
    "request late"                 it closes for the client, and the request arrives at `deliver()`
    "reply hangs"                  the request arrives, and then nothing more passes on this connection
    "request hangs"                the same, after only half of the request
    """

    def __init__(self, port):
        self.target = port
        self.is_open = True  # or it closes each new connection
        self.is_silent = False  # whether it drops all bytes, and closes nothing
        self.requests = 0
        self.struck = threading.Event()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._sockets, self._plan, self._late = [], None, None
        self._mutex = threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        _close(self._listener)
        self.cut()

    def strike(self, marker, fault, then=lambda: None):
        self.struck.clear()
        self._plan = marker, fault, then

    def deliver(self):
        """Send the late request, and wait for its reply."""
        server, data, answered = self._late
        server.sendall(data)
        assert answered.wait(60)

    def cut(self):
        sockets, self._sockets = self._sockets, []
        for each in sockets:
            _close(each)

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self._listener.accept()[0]
                try:
                    if not self.is_open:
                        raise ConnectionRefusedError
                    server = socket.create_connection(("127.0.0.1", self.target))
                except OSError:
                    _close(client)
                    continue
                for each in client, server:  # before `cut` can close them, as an error here ends the relay
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._sockets += client, server
                state = {"fault": None, "answered": threading.Event()}
                for pump in self._requests, self._replies:
                    threading.Thread(target=pump, args=(client, server, state), daemon=True).start()

    def _take_plan(self, server, data):
        """Only one request gets the fault, and not one that was under way when its connection was cut."""
        with self._mutex:
            if self._plan and self._plan[0] in data and server in self._sockets:
                plan, self._plan = self._plan, None
                return plan
        return None

    def _requests(self, client, server, state):
        with suppress(OSError):
            while data := client.recv(1 << 20):
                self.requests += 1
                if plan := self._take_plan(server, data):
                    _, fault, then = plan
                    state["fault"] = fault
                    then()
                    if fault == "request late":
                        self._late = server, data, state["answered"]
                    elif fault != "request lost":
                        server.sendall(data[: len(data) // 2] if fault == "request hangs" else data)
                    self.struck.set()
                    if fault in ("request lost", "request late"):
                        break
                elif not (self.is_silent or state["fault"]):
                    server.sendall(data)
        _close(client)
        if state["fault"] in (None, "request lost", "reply lost") and not self.is_silent:
            _close(server)

    def _replies(self, client, server, state):
        with suppress(OSError):
            while data := server.recv(1 << 20):
                if state["fault"] == "reply lost":
                    break
                if state["fault"]:
                    state["answered"].set()
                elif not self.is_silent:
                    client.sendall(data)
        _close(server)
        _close(client)


def _close(each):
    with suppress(OSError):
        each.shutdown(socket.SHUT_RDWR)
    each.close()
