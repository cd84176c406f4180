"""The routes and their fields, as one table for dispatch, for checks, and for the OpenAPI description."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, Final, NamedTuple

from ....errors import NotFoundError, UsageError
from ..values import Json
from . import history as past
from . import modules
from . import operations as op
from .replies import Header, refusal


class Field(NamedTuple):
    types: tuple[str, ...]  # as JSON Schema names them
    description: str


FIELDS: Final = {
    "id": Field(("string",), "A transaction's id"),
    "key": Field(("string",), "The Idempotency-Key of an update, load or drop outside a transaction"),
    "name": Field(("string",), "A document's name"),
    "module": Field(("string",), "A library module's name"),
    "source": Field(("string",), "The module's text"),
    "text": Field(("string",), "The statement, in XQuery"),
    "doc": Field(("string",), "The context document"),
    "variables": Field(("object",), "Values by name: an item, a list of items, or null"),
    "namespaces": Field(("object",), "URIs by prefix"),
    "timeout": Field(("number",), "Seconds that the statement may take, within the server's limit"),
    "indent": Field(("boolean",), "Lay new elements out like their siblings; leave no line for deleted ones"),
    "at": Field(("integer", "string"), "Read the past: a commit number, or an ISO 8601 time"),
    "protocol": Field(("string",), "The concurrency protocol; by default the server's"),
    "readonly": Field(("boolean",), "Whether the transaction only reads"),
    "message": Field(("string",), "A message for the log"),
    "lock_timeout": Field(("number",), "Seconds to wait for a lock, within the server's statement time"),
    "replace": Field(("boolean",), "Replace a document of that name. With If-Match it is the default"),
    "encoding": Field(("string",), "Overrides the charset, and the encoding that the document declares"),
    "extension": Field(("string",), "The file's extension, such as `.tei`, which a checkout gives it again"),
    "offset": Field(("integer",), "Leave out this many bytes, to go on with an export that was cut"),
    "exact": Field(("boolean",), "Give the bytes that were loaded, changed only where nodes were edited"),
    "document": Field(("string",), "A document's name"),
    "path": Field(("string",), "A node's `path`, as the reply to a query has it"),
    "ref": Field(("integer",), "A node's `ref`, as the reply to a query in this transaction has it"),
    "below": Field(("string",), "Steps from that node down to another, such as /a[1]/@b"),
    "limit": Field(("integer",), "Give only this many, the newest"),
    "commit": Field(("integer",), "A commit's number"),
    "old": Field(("integer",), "The commit to compare from"),
    "new": Field(("integer",), "The commit to compare to; by default the newest"),
    "since": Field(("integer",), "Give the commits after this one"),
    "since_time": Field(("string",), "That commit's time, so that its loss in a failover is noticed"),
    "wait": Field(("number",), "Seconds to wait if there is none yet, within the server's statement time"),
}


class Route(NamedTuple):
    """`fields` come in a JSON body for POST, and otherwise in the query string. PUT has an XML body.

    `reply` names a schema of the description. The application itself answers a route without an operation.
    HEAD and OPTIONS have no routes of their own: the first goes with GET, and the second with any path.
    """

    method: str
    path: str
    operation: Callable[..., Any] | None
    reply: str
    summary: str
    fields: tuple[str, ...] = ()
    writes: bool = False
    needs: int = 0  # how many of the first fields must be given, beside a statement's text

    @property
    def required(self) -> tuple[str, ...]:
        return ("text",) if "text" in self.fields else self.fields[: self.needs]


_TX: Final = "/v1/transactions/{id}"
_PLAN: Final = ("text", "doc", "variables", "namespaces")
_STATEMENT: Final = (*_PLAN, "timeout")
_QUERY: Final = (*_STATEMENT, "at")
_NODE: Final = ("document", "path", "at")
_REF: Final = ("ref", "below")
_FOLLOW: Final = "since", "wait", "since_time"
_RESTORE: Final = ("document", "at", "message")
_UPDATE: Final = (*_STATEMENT, "indent")
_LOAD: Final = ("replace", "encoding", "extension")
_MODULE: Final = ("module", "source", "message")
_MESSAGE: Final = ("message",)
_OPTIONS: Final = ("protocol", "message", "lock_timeout")

HEALTH: Final = Route("GET", "/v1/health", None, "Health", "Whether the server is up. Needs no token")
OPENAPI: Final = Route("GET", "/v1/openapi.json", None, "Description", "This description")

# fmt: off
ROUTES: Final = (
    HEALTH,
    OPENAPI,
    Route("GET", "/v1", op.about, "About", "The server's protocol and limits"),
    Route("POST", "/v1/query", op.query, "Result", "Run a read-only statement", _QUERY),
    Route("POST", "/v1/explain", op.explain, "Plan", "Show a statement's plan", (*_PLAN, "at")),
    Route("POST", "/v1/update", op.update, "Commit", "Update and commit", (*_UPDATE, *_OPTIONS), True),
    Route("GET", "/v1/documents", op.documents, "Documents", "List the documents"),
    Route("GET", "/v1/documents/{name}", op.export, "XML", "Export a document", ("at", "offset", "exact")),
    Route("PUT", "/v1/documents/{name}", op.load, "Commit", "Load a document", (*_LOAD, "message"), True),
    Route("DELETE", "/v1/documents/{name}", op.drop, "Commit", "Drop a document", _MESSAGE, True),
    Route("GET", "/v1/modules", modules.list_modules, "Modules", "List the library modules"),
    Route("POST", "/v1/modules", modules.put_module, "Commit", "Store a module", _MODULE, True, 2),
    Route("GET", "/v1/modules/{module}", modules.get_module, "Source", "Give a module's text", ("at",)),
    Route("DELETE", "/v1/modules/{module}", modules.drop_module, "Commit", "Drop a module", _MESSAGE, True),
    Route("GET", "/v1/log", past.log, "Log", "List the kept commits", ("limit", "document")),
    Route("GET", "/v1/follow", past.follow, "Feed", "Wait for the next commits", _FOLLOW, needs=1),
    Route("GET", "/v1/changes", past.changes, "Changes", "Show what a commit did", ("commit",), needs=1),
    Route("GET", "/v1/diff", past.diff, "Diff", "Compare two commits", ("document", "old", "new"), needs=2),
    Route("GET", "/v1/versions", past.versions, "Versions", "List a node's versions", _NODE, needs=2),
    Route("POST", "/v1/blame", past.blame, "Lives", "List the versions of a query's nodes", _QUERY),
    Route("POST", "/v1/revert", past.revert, "Commit", "Undo a commit", ("commit", "message"), True, 1),
    Route("POST", "/v1/restore", past.restore, "Commit", "Bring back an old state", _RESTORE, True, 2),
    Route("POST", "/v1/requests/{key}/settle", op.settle, "Status", "Settle a request's fate", (), True),
    Route("POST", "/v1/transactions", op.begin, "Transaction", "Begin", (*_OPTIONS, "readonly", "at")),
    Route("GET", _TX, None, "Status", "How a transaction stands. It does not renew the lease"),
    Route("POST", f"{_TX}/resume", op.resume, "Transaction", "Start a new epoch, shutting out late changes"),
    Route("POST", f"{_TX}/query", op.query_in, "Result", "Run a read-only statement", _STATEMENT),
    Route("POST", f"{_TX}/update", op.update_in, "Done", "Run an updating statement", _UPDATE, True),
    Route("GET", f"{_TX}/documents", op.documents_in, "Documents", "List the documents"),
    Route("PUT", f"{_TX}/documents/{{name}}", op.load_in, "Done", "Load a document", _LOAD, True),
    Route("DELETE", f"{_TX}/documents/{{name}}", op.drop_in, "Done", "Drop a document", (), True),
    Route("GET", f"{_TX}/versions", past.versions_in, "Versions", "List a ref's versions", _REF, needs=1),
    Route("GET", f"{_TX}/locks", op.locks, "Locks", "List the locks held"),
    Route("POST", f"{_TX}/validate", op.validate, "Status", "Fail now if a commit would"),
    Route("POST", f"{_TX}/commit", op.commit, "Status", "Commit. Sent again, it gives the same answer"),
    Route("POST", f"{_TX}/abort", op.abort, "Status", "Abort, unless it has committed"),
)
# fmt: on

_FIXED: Final = {(route.method, route.path): route for route in ROUTES if "{" not in route.path}
_IN_PATH: Final = {
    "id": "(?P<id>[^/]+)",
    "key": "(?P<key>.+)",
    "name": "(?P<name>.*)",
    "module": "(?P<module>.*)",
}
_PATTERNS: Final = [(re.compile(route.path.format(**_IN_PATH), re.DOTALL), route) for route in ROUTES]
_JSON_TYPES: Final[dict[type, tuple[str, ...]]] = {
    str: ("string",),
    bool: ("boolean",),
    int: ("integer", "number"),
    float: ("number",),
    dict: ("object",),
}


def find(method: str, path: str) -> tuple[Route, Json]:
    """The route, and the fields that its path holds."""
    if (route := _FIXED.get((method, path))) is not None:
        return route, {}
    for pattern, route in _PATTERNS:
        if route.method == method and (found := pattern.fullmatch(path)):
            return route, found.groupdict()
    header = allow(path)
    raise refusal(UsageError(f"this route takes {header[1].decode()}, not {method}"), 405, header)


def methods(path: str) -> list[str]:
    """The methods that a path takes. `*` stands for the server as a whole."""
    found = {route.method for pattern, route in _PATTERNS if path == "*" or pattern.fullmatch(path)}
    if not found:
        raise NotFoundError(f"there is no such route; {OPENAPI.path} lists them")
    return sorted(found | ({"HEAD", "OPTIONS"} if "GET" in found else {"OPTIONS"}))


def allow(path: str) -> Header:
    return b"allow", ", ".join(methods(path)).encode()


def from_text(name: str, text: str) -> object:
    """A field's value, as a query string spells it."""
    types = FIELDS[name].types if name in FIELDS else ()
    if "integer" in types and re.fullmatch("[0-9]{1,18}", text):
        return int(text)
    if "number" in types and re.fullmatch(r"[0-9]{1,18}(\.[0-9]+)?", text):
        return float(text)
    return text == "true" if "boolean" in types and text in ("true", "false") else text


def checked(route: Route, fields: Json) -> Json:
    """The fields without those that are null. A misspelt one is refused, as ignoring it could do harm."""
    for name, value in fields.items():
        if name not in route.fields:
            raise UsageError(
                f"this route has no field {name!r:.40}; it takes {', '.join(route.fields) or 'none'}"
            )
        if value is not None and not any(
            kind in FIELDS[name].types for kind in _JSON_TYPES.get(type(value), ())
        ):
            raise UsageError(f"`{name}` must be of type {' or '.join(FIELDS[name].types)}, not {value!r:.40}")
    for name in route.required:
        if fields.get(name) is None:
            raise UsageError(f"give {'the statement as ' * (name == 'text')}the field `{name}`")
    return {name: value for name, value in fields.items() if value is not None}
