"""The OpenAPI 3.1 description, made from the table of routes."""

from __future__ import annotations

import re
from typing import Final

from ..values import KINDS, Json
from . import operations
from .routes import FIELDS, HEALTH, ROUTES, Route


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
_TIME: Final = {"format": "date-time"}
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
                **dict.fromkeys(("code", "hint", "excerpt", "module", "document", "path"), _MAYBE_STRING),
                **dict.fromkeys(("line", "column", "commit"), _MAYBE_INTEGER),
                in_doubt={"const": True},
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
    "Change": _object(
        {
            "action": {"enum": ["insert", "delete", "rename", "update"]},
            "path": _STRING,
            **dict.fromkeys(("old", "new"), _MAYBE_STRING),
        }
    ),
    "Changes": _object({"documents": _ref("Diffs"), "modules": _ref("Diffs")}),
    "Diffs": {"type": "object", "additionalProperties": _list(_ref("Change"))},
    "Commit": _object({"commit": _MAYBE_INTEGER}, stray=_ref("Stray")),
    "Diff": _object({"changes": _list(_ref("Change"))}),
    "Entry": _object(
        {
            "commit": _INTEGER,
            "time": _STRING | _TIME,
            "message": _MAYBE_STRING,
            "documents": {"type": "object", "additionalProperties": {"enum": ["update", "load", "drop"]}},
        }
    ),
    "Feed": _object({"entries": _list(_ref("Entry")), "last": _INTEGER}, since_time=_MAYBE_STRING),
    "Lives": _object(
        {"nodes": _list(_object({"document": _STRING, "path": _STRING, "versions": _list(_ref("Version"))}))}
    ),
    "Log": _object({"entries": _list(_ref("Entry"))}),
    "Version": _object(
        {
            "valid": _INTEGER,
            "invalid": _MAYBE_INTEGER,
            "xml": _STRING,
            "time": _MAYBE_STRING | _TIME,
            "message": _MAYBE_STRING,
        }
    ),
    "Versions": _object({"versions": _list(_ref("Version"))}),
    "Description": _object({"openapi": _STRING}),
    "Documents": _object({"documents": _list(_STRING)}),
    "Done": _object({}, stray=_ref("Stray")),
    "Stray": _object({"name": _STRING, "uri": _STRING}),
    "Health": _object({"status": {"const": "ok"}}),
    "Locks": _object({"locks": {"type": "object", "additionalProperties": _list(_STRING)}}),
    "Modules": _object({"modules": _list(_STRING)}),
    "Source": _object({"source": _STRING}),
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
    "Snaxdb-Priority": (
        _INTEGER,
        "Milliseconds for which no other transaction may commit, for one that keeps losing; or 0",
    ),
    "If-Match": (_STRING, "* or entity tags. Unless the document has one of them, the answer is 412"),
    "If-None-Match": (
        _STRING,
        "* or entity tags. If the document has one of them, the answer is 304 to GET and HEAD, and else 412",
    ),
}
_OF_EXPORT: Final = {
    "ETag": {"description": "The strong entity tag of this version of the document", "schema": _STRING},
    "Snaxdb-At": {"description": "The commit that is read", "schema": _INTEGER},
}
_ALLOW: Final = {"Allow": {"description": "The methods that the path takes", "schema": _STRING}}
_ERROR: Final = {"description": "Refused or failed", "content": _json(_ref("Error"))}


def description() -> Json:
    paths: Json = {}
    for route in ROUTES:
        operation = _operation(route)
        path = paths.setdefault(route.path, {"options": _options(route, operation)})
        path[route.method.lower()] = operation
        if route.method == "GET":
            path["head"] = _head(operation)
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
    is_conditional = "name" in in_path or "doc" in route.fields
    for name in (*_headers(route), *(("If-Match", "If-None-Match") if is_conditional else ())):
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
            "default": _ERROR,
        },
    }
    if is_conditional:
        operation["responses"]["412"] = _ERROR | {
            "description": "A precondition is false; nothing was changed"
        }
    if route.operation is operations.export:
        operation["responses"]["200"]["headers"] = _OF_EXPORT
        operation["responses"]["304"] = {"description": "Not modified", "headers": _OF_EXPORT}
    if route.reply == "Result":
        operation["responses"]["200"]["headers"] = {"Snaxdb-At": _OF_EXPORT["Snaxdb-At"]}
    if route.method != "POST":
        parameters += [
            {"name": name, "in": "query", "required": name in route.required, "schema": _field(name)}
            for name in route.fields
        ]
    elif route.fields:
        required = list(route.required)
        body = _object({}, **{name: _field(name) for name in route.fields})
        body |= {"required": required, "additionalProperties": False}
        operation["requestBody"] = {"required": bool(required), "content": _json(body)}
    if route.method == "PUT":
        operation["requestBody"] = {"required": True, "content": {**_XML, "application/gzip": {}}}
    if route is HEALTH:
        operation["security"] = []
    return operation


def _head(get: Json) -> Json:
    responses = {
        status: {name: value for name, value in response.items() if name != "content"}
        for status, response in get["responses"].items()
    }
    summary = "The status and headers of GET, without a body"
    return get | {"operationId": f"{get['operationId']}_head", "summary": summary, "responses": responses}


def _options(route: Route, operation: Json) -> Json:
    """OPTIONS on a route's path. `operation` is that route's."""
    return {
        "operationId": f"{operation['operationId']}_options",
        "summary": f"List the methods of {route.path}",
        "parameters": [parameter for parameter in operation["parameters"] if parameter["in"] == "path"],
        "responses": {"204": {"description": "Done", "headers": _ALLOW}, "default": _ERROR},
    }


def _headers(route: Route) -> tuple[str, ...]:
    if route.operation is operations.begin:
        return "Idempotency-Key", "Snaxdb-Priority"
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
