"""The server listens until it is told to stop, whatever its clients' sockets do."""

import signal
import socket
import struct
import subprocess
import sys
from contextlib import ExitStack

import pytest

import snaxdb
from support.serving import HOST, environment


def test_more_connections_than_one_select_takes_on_windows(serve):
    server = serve()
    with ExitStack() as stack:
        clients = [stack.enter_context(socket.create_connection((HOST, server.port), 60)) for _ in range(600)]
        for client in clients[-1], clients[0]:
            client.sendall(f"GET /v1/health HTTP/1.1\r\nHost: {HOST}\r\n\r\n".encode())
            assert client.recv(1000).startswith(b"HTTP/1.1 200")


def test_clients_that_reset_at_once_do_not_end_the_listening(serve):
    server = serve()
    for _ in range(100):
        with socket.create_connection((HOST, server.port), 60) as client:
            layout = "hh" if len(client.getsockopt(socket.SOL_SOCKET, socket.SO_LINGER, 8)) == 4 else "ii"
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack(layout, 1, 0))
    assert server.ask("GET", "/v1/health")[0] == 200


@pytest.mark.parametrize("name", [name for name in ("SIGINT", "SIGBREAK") if hasattr(signal, name)])
def test_ctrl_c_and_ctrl_break_stop_it_cleanly(db, location, tmp_path, name):
    """The server raises the signal itself when a file appears, since a test has no console to type in."""
    db.load("d", b"<a/>")
    script = (
        "import os, signal, threading, time; from snaxdb.__main__ import main\n"
        "def press():\n"
        "    while not os.path.exists('pressed'): time.sleep(0.02)\n"
        f"    signal.raise_signal(signal.{name})\n"
        "threading.Thread(target=press, daemon=True).start()\n"
        "main()"
    )
    command = [sys.executable, "-c", script, "serve", location, "--port", "0"]
    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, cwd=tmp_path, env=environment(), text=True, **pipes) as server:
        try:
            remote = snaxdb.connect(server.stdout.readline().split()[-1])
            remote.transaction().update("delete node /a", doc="d")
        finally:
            (tmp_path / "pressed").touch()
        assert (server.communicate()[1], server.returncode) == ("Stopped.\n", 0)
    assert db.export("d") == "<a/>"
