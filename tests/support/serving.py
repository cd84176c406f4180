"""A real server in its own process, and a proxy that breaks the link to it. Both use 127.0.0.1 only."""

import http.client
import json
import os
import select
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress

HOST = "127.0.0.1"


def environment(**extra):
    return {name: value for name, value in os.environ.items() if not name.startswith("SNAXDB_")} | extra


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Server:
    def __init__(self, folder, *flags, **tokens):
        self.folder, self.port = folder, 0
        self._flags, self._environment = flags, environment(**tokens)
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        command = [
            sys.executable,
            "-m",
            "snaxdb",
            "serve",
            self.folder,
            "--port",
            str(self.port),
            *self._flags,
        ]
        self.process = subprocess.Popen(
            command, env=self._environment, encoding="utf-8", stdout=subprocess.PIPE, stderr=subprocess.PIPE
        )
        line = self.process.stdout.readline()
        assert line, self.process.communicate()[1]
        self.url = line.split()[-1]
        self.port = int(self.url.rpartition(":")[2])

    def kill(self):
        if self.process.returncode is None:
            self.process.kill()
            assert "Traceback" not in self.process.communicate()[1]

    def restart(self):
        self.kill()
        self.start()

    def ask(self, method, path, fields=None, *, body=None, **headers):
        """A request by the standard library's client. Gives the status and the reply's JSON."""
        if fields is not None:
            body, headers = json.dumps(fields), {"Content_Type": "application/json"} | headers
        with closing(http.client.HTTPConnection(HOST, self.port, timeout=60)) as connection:
            connection.request(method, path, body, {n.replace("_", "-"): v for n, v in headers.items()})
            reply = connection.getresponse()
            return reply.status, json.loads(reply.read())

    def send(self, method, path, body=None, *lines, **headers):
        """The same, but gives the reply itself, with its `body` read. `lines` are pairs for more headers."""
        if isinstance(body, dict):
            body, headers = json.dumps(body).encode(), {"Content_Type": "application/json"} | headers
        if body is not None:
            headers = {"Content_Type": "application/xml", "Content_Length": len(body)} | headers
        with closing(http.client.HTTPConnection(HOST, self.port, timeout=60)) as connection:
            connection.putrequest(method, path)
            for name, value in (*headers.items(), *lines):
                connection.putheader(name.replace("_", "-"), value)
            connection.endheaders(body)
            reply = connection.getresponse()
            reply.body = reply.read()
            return reply


class Proxy:
    """`cut(marker, moment)` breaks the link at the next request whose first line holds the marker.

    before   the server gets none of the request
    during   it gets a part
    after    it gets all, and the client none of the reply
    reply    the client gets a part of the reply
    late     the server gets the request only at `deliver()`
    silent   the request is swallowed, and the link stays up
    """

    def __init__(self, server):
        self._server = server
        self._listener = socket.create_server((HOST, 0))
        self.url = f"http://{HOST}:{self._listener.getsockname()[1]}"
        self.sent = self.cuts = 0
        self.down = False
        self._plan = None
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def cut(self, marker, moment, *, stay_down=False, skip=0, then=lambda: None):
        """`skip` bytes of the reply pass first. `then` is called just before the link breaks."""
        self._plan = marker.encode(), moment, stay_down, skip, then

    def deliver(self):
        """Send the request that was held back, and give the status of its reply."""
        with socket.create_connection((HOST, self._server.port)) as upstream:
            upstream.sendall(self._held)
            return int(upstream.recv(1 << 16).split()[1])

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._relay, args=self._listener.accept()[:1], daemon=True).start()

    def _relay(self, client):
        with suppress(OSError), client, socket.create_connection((HOST, self._server.port)) as upstream:
            for end in client, upstream:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            plan, skip = None, 0
            while True:
                source = select.select([client, upstream], [], [])[0][0]
                if not (data := source.recv(1 << 16)) or self.down:
                    return
                if source is client:
                    self.sent += len(data)
                    if self._plan and self._plan[0] in data.partition(b"\r\n")[0]:
                        plan, self._plan, skip = self._plan, None, self._plan[3]
                    moment = plan and plan[1]
                    if moment in ("before", "during", "late"):
                        while b"chunked" in data and not data.endswith(b"\r\n0\r\n\r\n"):
                            data += client.recv(1 << 16)
                        self._held = data
                        upstream.sendall(data[:-3] if moment == "during" else b"")
                        break
                    if moment != "silent":
                        upstream.sendall(data)
                elif plan and len(data) > skip:
                    client.sendall(data[: (skip + len(data)) // 2] if plan[1] == "reply" else b"")
                    break
                else:
                    skip -= len(data)
                    client.sendall(data)
            self.cuts += 1
            self.down = plan[2]
            plan[4]()
