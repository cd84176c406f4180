"""A reply as a status, a body and headers of its own, ready to be sent, and sent again."""

from __future__ import annotations

import json
import logging
from collections.abc import Callable
from typing import Final, NamedTuple

from ....errors import Error, LimitError
from ..faults import OVERLOADED, encode_error, status_of
from ..values import Json

OK: Final = 200

Header = tuple[bytes, bytes]

dumps: Final = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


class Reply(NamedTuple):
    status: int
    body: bytes
    headers: tuple[Header, ...] = ()
    media_type: bytes = b"application/json"


class Refusal(Exception):
    """Ends a request with a reply that is already decided."""

    def __init__(self, reply: Reply) -> None:
        self.reply = reply


def answer(content: Json, status: int = OK) -> Reply:
    # An error may quote a lone surrogate, and Python's escape for one is also JSON's.
    return Reply(status, dumps(content).encode(errors="backslashreplace") + b"\n")


def refusal(error: Error, status: int, *headers: Header) -> Refusal:
    return Refusal(answer({"error": encode_error(error)}, status)._replace(headers=headers))


# As for any overload, the status tells a client that this says nothing of an earlier copy of its request.
NO_ROOM: Final = refusal(
    LimitError("the server has no memory for the request just now (--max-memory); try again"), OVERLOADED
).reply


def too_large(what: str, most: int, flag: str) -> LimitError:
    return LimitError(f"{what} is larger than the server's limit of {most:,} bytes ({flag})")


def failure(error: Exception) -> Reply:
    """The reply for whatever went wrong."""
    if isinstance(error, Refusal):
        return error.reply
    error = explained(error)
    return answer({"error": encode_error(error)}, status_of(error))


def explained(error: Exception, memory_flag: str = " (--max-memory)") -> Error:
    """The error to tell of any exception. Only a fault of our own is logged."""
    if isinstance(error, Error):
        return error
    if isinstance(error, MemoryError):
        return LimitError(f"the request needs more memory than the server may use{memory_flag}")
    if isinstance(error, RecursionError):
        return LimitError("a value is nested too deeply to cross the network")
    logging.getLogger("snaxdb").error("a fault in snaxdb", exc_info=error)
    return Error(f"a fault in the server ({type(error).__name__}); its log shows where")


def outcome(work: Callable[[], Reply]) -> Reply:
    try:
        return work()
    except Exception as error:
        return failure(error)
