"""The console's files, and the policy under which a browser runs them. They hold no data."""

from __future__ import annotations

from importlib.resources import files
from typing import Final

from ..remote.server.replies import OK, Reply

PAGE: Final = "/"

_MEDIA_TYPES: Final = {
    "html": b"text/html; charset=utf-8",
    "css": b"text/css; charset=utf-8",
    "js": b"text/javascript; charset=utf-8",
    "svg": b"image/svg+xml",
}
# With trusted types and no policy for them, the browser itself refuses to parse any string as markup.
_POLICY: Final = (
    b"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    b"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    b"require-trusted-types-for 'script'; trusted-types 'none'"
)
_HEADERS: Final = (
    (b"content-security-policy", _POLICY),
    (b"cross-origin-opener-policy", b"same-origin"),
    (b"referrer-policy", b"strict-origin"),  # the page's URL holds the token
)


def read_assets() -> dict[str, Reply]:
    """Return the reply for each path. A request only picks from these, and never names a file."""
    assets = {}
    for file in (files(__package__) / "static").iterdir():
        if media_type := _MEDIA_TYPES.get(file.name.rpartition(".")[2]):
            path = PAGE if file.name == "index.html" else f"/static/{file.name}"
            assets[path] = Reply(OK, file.read_bytes(), _HEADERS, media_type)
    return assets
