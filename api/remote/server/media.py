"""What the headers say of a request's body: its media type, its charset and its codings.

A body that would be misread is refused, before any of it is read.
"""

from __future__ import annotations

import re
from typing import IO, Final, NamedTuple

from ....errors import UsageError
from ....storage.xmlin.decoding import decode_text
from .guard import Headers, declared_length
from .replies import refusal

_UNSUPPORTED: Final = 415
_TYPES: Final = {
    "json": re.compile(r"application/json"),
    "xml": re.compile(r"(?:application|text)/(?:[\w.-]+\+)?xml|application/gzip", re.ASCII),
}
_PARAMETER: Final = re.compile(r';([^;=]*)(?:=[ \t]*(?:"((?:[^"\\]|\\.)*)"[ \t]*(?=;|\Z)|([^;]*)))?')
_CHARSET: Final = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.:+-]{0,49}")
_GZIP: Final = (["gzip"], ["x-gzip"])


class Media(NamedTuple):
    charset: str | None = None  # in lower case
    is_zipped: bool = False


def json_media(headers: Headers) -> Media:
    """UTF-8 is what JSON is in anyway, so it counts as no charset."""
    _require_type(headers, "json")
    _is_zipped(headers, may_be=False)
    charset = _charset(headers)
    return Media(None if charset == "utf-8" else charset)


def xml_media(headers: Headers, *, has_encoding: bool) -> Media:
    """Check that a body is a whole XML document, and return its charset and coding.

    If the request `has_encoding` as a field, that overrides the charset.
    """
    if b"content-range" in headers:
        raise UsageError("PUT takes a whole document, so it cannot have Content-Range; send all of it")
    _require_type(headers, "xml")
    return Media(None if has_encoding else _charset(headers), _is_zipped(headers, may_be=True))


def require_gzip(upload: IO[bytes]) -> None:
    """Refuse a body that is only said to be gzip. The loader goes by the content, and would not notice."""
    upload.seek(0)
    if upload.read(2) != b"\x1f\x8b":
        raise UsageError("the body is declared as gzip, but is not; compress it, or name no coding")


def _require_type(headers: Headers, body: str) -> None:
    """`body` is "json" or "xml". A request without a body need not name a type."""
    has_body = b"transfer-encoding" in headers or declared_length(headers)
    if has_body and b"upgrade" in headers:  # the parser would pass the request on without its body
        raise UsageError("a request with a body cannot have an Upgrade header; make the client use HTTP/1.1")
    if b"content-type" not in headers and not has_body:
        return
    if not _TYPES[body].fullmatch(_text(headers, b"content-type").partition(";")[0].strip()):
        raise refusal(UsageError(f"send the body with `Content-Type: application/{body}`"), _UNSUPPORTED)


def _charset(headers: Headers) -> str | None:
    named = {
        (re.sub(r"\\(.)", r"\1", quoted) or plain).strip()
        for name, quoted, plain in _PARAMETER.findall(_text(headers, b"content-type"))
        if name.strip() == "charset"
    } - {"", "binary"}  # neither names a charset; `file --mime` says "binary" of gzip
    if not named:
        return None
    if len(named) > 1:
        raise UsageError("Content-Type names more than one charset; name the one that the body is in")
    if not _is_known(charset := named.pop()):
        message = f"Content-Type names the unknown charset {charset!r:.60}; send the body in UTF-8"
        raise refusal(UsageError(message), _UNSUPPORTED)
    return charset


def _is_known(charset: str) -> bool:
    try:
        return _CHARSET.fullmatch(charset) is not None and decode_text(b"", charset) == ""
    except UsageError:
        return False


def _is_zipped(headers: Headers, *, may_be: bool) -> bool:
    """Whether the body is declared as gzip. Any coding that would stay undone is refused."""
    content = _codings(headers, b"content-encoding", "identity", "utf-8")  # a common slip, and harmless
    transfer = _codings(headers, b"transfer-encoding", "chunked")
    if not content and not transfer:
        return False
    if may_be and content + transfer in _GZIP:
        return True
    if transfer:
        message = f"the server cannot undo the Transfer-Encoding {', '.join(transfer)!r:.60}; use chunked"
        raise refusal(UsageError(message), 501)
    remedy = "send the body as it is" + ", or as gzip" * may_be
    message = f"this route cannot undo the Content-Encoding {', '.join(content)!r:.60}; {remedy}"
    raise refusal(UsageError(message), _UNSUPPORTED, (b"accept-encoding", b"gzip" if may_be else b"identity"))


def _codings(headers: Headers, header: bytes, *ignored: str) -> list[str]:
    listed = (coding.strip() for coding in _text(headers, header).split(","))
    return [coding for coding in listed if coding not in ("", *ignored)]


def _text(headers: Headers, header: bytes) -> str:
    return headers.get(header, b"").lower().decode("latin-1")
