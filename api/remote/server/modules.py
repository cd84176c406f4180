"""What the routes about library modules do. These run on worker threads."""

from __future__ import annotations

from functools import partial

from ....query.modules.resolving import parsed
from ... import arguments, modules
from . import watchdog
from .operations import Request, at_of, commit_once
from .replies import Reply, answer


def list_modules(request: Request) -> Reply:
    return answer({"modules": request.service.db.modules()})


def get_module(request: Request) -> Reply:
    return answer({"source": request.service.db.get_module(request.given["module"], at=at_of(request))})


def put_module(request: Request) -> Reply:
    name, source = arguments.module_name(request.given["module"]), request.given["source"]
    watchdog.within(
        request.service.limits.statement_time, partial(parsed, name, arguments.text(source, "`source`"))
    )
    return commit_once(request, lambda tx: modules.put(tx._txn, name, source))


def drop_module(request: Request) -> Reply:
    return commit_once(request, lambda tx: modules.drop(tx._txn, request.given["module"]))
