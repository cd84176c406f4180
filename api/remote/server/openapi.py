"""The OpenAPI 3.1 description, made from the table of routes."""

from __future__ import annotations

import re
from typing import Final

from ..values import KINDS, Json
from . import operations
from .routes import FIELDS, HEALTH, REQUIRED, ROUTES, Route


def _ref(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}


def _list(members: Json) -> Json:
    return {"type": "array", "items": members}


def _object(required: Json, **optional: Json) -> Json:
    return {"type": "object", "required": list(required), "properties": required | optional}


def _json(schema: Json) -> Json:
    return {"application/json": {"schema": schema}}


_STRING: Final = {"type": "string"}
_INTEGER: Final = {"type": "integer"}
_MAYBE_STRING: Final = {"type": ["string", "null"]}
_MAYBE_INTEGER: Final = {"type": ["integer", "null"]}
_ITEMS: Final = _list(_ref("Item"))
_STATUS: Final = {"enum": ["active", "committed", "aborted"]}
_XML: Final = {"application/xml": {"schema": _STRING}}

_SCHEMAS: Final = {
    "Item": {
        "oneOf": [
            {"type": ["string", "boolean", "integer"]},
            _object({"type": {"type": "string", "pattern": "^xs:"}, "value": _STRING}, namespace=_STRING),
            _object(
                {"type": {"enum": list(KINDS)}},
                **dict.fromkeys(("name", "namespace", "xml", "value", "document", "path"), _STRING),
                ref=_INTEGER,
            ),
            _object({"type": {"const": "array"}, "members": _list(_ITEMS)}),
            _object(
                {
                    "type": {"const": "map"},
                    "entries": _list({"type": "array", "prefixItems": [_ref("Item"), _ITEMS]}),
                }
            ),
            _object({"type": {"const": "function"}, "name": _STRING, "arity": _INTEGER}),
        ]
    },
    "Error": _object(
        {
            "error": _object(
                {"type": _STRING, "message": _STRING},
                **dict.fromkeys(("code", "hint", "excerpt", "document", "path"), _MAYBE_STRING),
                **dict.fromkeys(("line", "column", "commit"), _MAYBE_INTEGER),
            )
        }
    ),
    "About": _object(
        {
            "snaxdb": _STRING,
            "protocol": _STRING,
            "readonly": {"type": "boolean"},
            "last_commit": _INTEGER,
            "transactions": _INTEGER,
            "limits": {"type": "object", "additionalProperties": {"type": "number"}},
        }
    ),
    "Commit": _object({"commit": _MAYBE_INTEGER}),
    "Description": _object({"openapi": _STRING}),
    "Documents": _object({"documents": _list(_STRING)}),
    "Done": _object({}),
    "Health": _object({"status": {"const": "ok"}}),
    "Locks": _object({"locks": {"type": "object", "additionalProperties": _list(_STRING)}}),
    "Plan": _object({"plan": _STRING}),
    "Result": _object({"items": _ITEMS}, output={"oneOf": [_object({"text": _STRING}), _ref("Error")]}),
    "Status": _object({"status": _STATUS}, commit=_MAYBE_INTEGER),
    "Transaction": _object(
        {
            "id": _STRING,
            "status": _STATUS,
            "horizon": _INTEGER,
            "epoch": _INTEGER,
            "lease": {"type": "number"},
        }
    ),
}
_HEADERS: Final = {
    "Idempotency-Key": (
        _STRING,
        "Unique to this request. Sent again with it, the request is not applied twice",
    ),
    "Snaxdb-Since": (
        _INTEGER,
        "A commit from before the key was first sent. With it, too old a key is an error",
    ),
    "Snaxdb-Epoch": (
        _INTEGER,
        "The request is refused, with 412, if the transaction has another epoch by now",
    ),
}


def description() -> Json:
    paths: Json = {}
    for route in ROUTES:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route)
    return {
        "openapi": "3.1.0",
        "info": {"title": "snaxdb", "version": "1"},
        "security": [{"token": []}, {}],
        "paths": paths,
        "components": {
            "schemas": _SCHEMAS,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(route: Route) -> Json:
    in_path = re.findall(r"{(\w+)}", route.path)
    parameters = [{"name": name, "in": "path", "required": True, "schema": _field(name)} for name in in_path]
    for name in _headers(route):
        schema, text = _HEADERS[name]
        parameters.append({"name": name, "in": "header", "description": text, "schema": schema})
    operation: Json = {
        "operationId": route.operation.__name__ if route.operation else route.reply.lower(),
        "summary": route.summary,
        "parameters": parameters,
        "responses": {
            "200": {
                "description": "Done",
                "content": _XML if route.reply == "XML" else _json(_ref(route.reply)),
            },
            "default": {"description": "Refused or failed", "content": _json(_ref("Error"))},
        },
    }
    if route.method != "POST":
        parameters += [{"name": name, "in": "query", "schema": _field(name)} for name in route.fields]
    elif route.fields:
        required = [REQUIRED] if REQUIRED in route.fields else []
        body = _object({}, **{name: _field(name) for name in route.fields})
        body |= {"required": required, "additionalProperties": False}
        operation["requestBody"] = {"required": bool(required), "content": _json(body)}
    if route.method == "PUT":
        operation["requestBody"] = {"required": True, "content": {**_XML, "application/gzip": {}}}
    if route is HEALTH:
        operation["security"] = []
    return operation


def _headers(route: Route) -> tuple[str, ...]:
    if route.operation is operations.begin:
        return ("Idempotency-Key",)
    if route.operation is operations.settle:
        return ("Snaxdb-Since",)
    if route.operation is operations.commit:
        return ("Snaxdb-Epoch",)
    if not route.writes:
        return ()
    return "Idempotency-Key", "Snaxdb-Epoch" if "{id}" in route.path else "Snaxdb-Since"


def _field(name: str) -> Json:
    types, text = FIELDS[name]
    return {"type": types[0] if len(types) == 1 else list(types), "description": text}
