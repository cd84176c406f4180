"""Who gets in.

A page in the user's browser can send requests to 127.0.0.1. The browser then adds `Origin` or
`Sec-Fetch-Site`, and without asking first it can send neither JSON nor XML as such. If the page's own name
is pointed at 127.0.0.1 instead, `Host` still holds that name. Each of these is refused.
"""

from __future__ import annotations

import hashlib
import hmac
import re
from collections.abc import Mapping, Sequence
from typing import Final

from ....errors import UsageError
from .replies import refusal
from .settings import LOOPBACK

Headers = Mapping[bytes, bytes]

_LOCAL_NAMES: Final = (LOOPBACK, "localhost", "[::1]")
_HOST: Final = re.compile(rb"(.*?)(?::\d*)?")


class Guard:
    def __init__(
        self, address: str, token: str | None = None, read_token: str | None = None, hosts: Sequence[str] = ()
    ) -> None:
        """Refuses settings that would let strangers in.

        `hosts` are names, besides the loopback ones, by which a server on the loopback address is known.
        """
        tokens = [each for each in (token, read_token) if each is not None]
        if address != LOOPBACK and not tokens:
            raise UsageError(
                f"without a token the server listens only on {LOOPBACK}, not on {address!r}; "
                "set SNAXDB_TOKEN to a long random string"
            )
        if not all(re.fullmatch("[!-~]+", each) for each in tokens):
            raise UsageError("a token must be printable ASCII without spaces, as it travels in a header")
        if len(set(tokens)) < len(tokens):
            raise UsageError("SNAXDB_READ_TOKEN must differ from SNAXDB_TOKEN")
        self._open = not tokens
        self._full, self._reading = (_digest(each.encode()) if each else b"" for each in (token, read_token))
        # Elsewhere the server cannot know its names, and a page lacks the token.
        self._any_host = address != LOOPBACK and not hosts
        self._hosts = {name.lower().encode() for name in (*_LOCAL_NAMES, *hosts)}

    def refuse_browsers(self, headers: Headers) -> None:
        if b"origin" in headers or headers.get(b"sec-fetch-site", b"none") != b"none":
            raise refusal(UsageError("requests from web pages are refused"), 403)
        self._require_known_host(headers)

    def refuse_other_sites(self, headers: Headers) -> None:
        """Refuse a request from any page but the server's own."""
        own = b"http://" + headers.get(b"host", b"")
        site = headers.get(b"sec-fetch-site", b"none")
        if headers.get(b"origin", own) != own or site not in (b"none", b"same-origin"):
            raise refusal(UsageError("requests from other sites' pages are refused"), 403)
        self._require_known_host(headers)

    def _require_known_host(self, headers: Headers) -> None:
        host = _HOST.fullmatch(headers.get(b"host", b"").lower())
        if not self._any_host and not (host and host[1] in self._hosts):
            raise refusal(
                UsageError("the Host header is not a name of this server; add it with --allow-host"), 403
            )

    def may_write(self, headers: Headers) -> bool:
        """Refuses a request that has neither token."""
        if self._open:
            return True
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        given = _digest(token.strip())  # digests are equally long, so the time hides even a token's length
        full, reading = hmac.compare_digest(given, self._full), hmac.compare_digest(given, self._reading)
        if scheme.lower() != b"bearer" or not (full or reading):
            raise refusal(
                UsageError(
                    "the server needs a token, and this request has none or a wrong one; "
                    "pass token=, set SNAXDB_TOKEN for a command, or send `Authorization: Bearer TOKEN`"
                ),
                401,
            )
        return full


def declared_length(headers: Headers) -> int:
    """The parser lets in more leading zeros than `int` takes."""
    return int(headers.get(b"content-length", b"").lstrip(b"0") or 0)


def require_writer(may_write: bool) -> None:
    if not may_write:
        raise refusal(UsageError("this token is read-only; making changes needs the server's other one"), 403)


def _digest(token: bytes) -> bytes:
    return hashlib.sha256(token).digest()
