"""The public names, signatures, flags and routes, against the list in interface.txt.

A released line of that list never changes or goes, except that a signature may gain optional arguments.
`python tests/test_interface.py` prints the present list.
"""

import inspect
from importlib import import_module
from pathlib import Path

import click

import snaxdb
from snaxdb.__main__ import COMMANDS
from snaxdb.api.remote.client.connection import Connection
from snaxdb.api.remote.client.transaction import RemoteTransaction
from snaxdb.api.remote.server.routes import ROUTES, methods
from snaxdb.mvcc.diff import Change
from snaxdb.mvcc.eblist import EBList
from snaxdb.mvcc.history import LogEntry
from snaxdb.mvcc.versions import NodeVersion

RETURNED = {
    "connect()": Connection,
    "connect().transaction()": RemoteTransaction,
    "Transaction.eb": EBList,
    "Database.log()": LogEntry,
    "Database.diff()": Change,
    "Node.versions()": NodeVersion,
}
PROTOCOL_METHODS = ("__enter__", "__iter__", "__len__", "__getitem__", "__contains__", "__bool__")


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def describe(name, value):
    if inspect.isfunction(value):
        yield name + signature(value)
    elif not inspect.isclass(value):
        yield name
    elif issubclass(value, Exception):
        yield f"{name}({value.__base__.__name__})"
    elif issubclass(value, tuple):
        yield f"{name}: {' '.join(value._fields)}"
    else:
        for member in dir(value):
            if member in PROTOCOL_METHODS:
                yield f"{name}.{member}"
            elif not member.startswith("_"):
                yield from describe(f"{name}.{member}", getattr(value, member))


def describe_command(path, command):
    yield " ".join([path, *(p.name.upper() for p in command.params if isinstance(p, click.Argument))])
    for option in command.params:
        if isinstance(option, click.Option):
            yield from (f"{path} {flag}{'' if option.is_flag else ' VALUE'}" for flag in option.opts)
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from describe_command(f"{path} {name}", command.get_command(context, name))


def surface():
    for name in snaxdb.__all__:
        yield from describe(name, getattr(snaxdb, name))
    for name in snaxdb.schedules.__all__:
        yield from describe(f"schedules.{name}", getattr(snaxdb.schedules, name))
    for name in snaxdb.aio.__all__:
        yield from describe(f"aio.{name}", getattr(snaxdb.aio, name))
    for name, returned in RETURNED.items():
        yield from describe(name, returned)
    yield from (f"PROTOCOLS[{name!r}]" for name in snaxdb.PROTOCOLS)
    for name, module in COMMANDS.items():
        yield from describe_command(f"snaxdb {name}", getattr(import_module(f"snaxdb.{module}"), name))
    for route in ROUTES:
        yield from (f"{method} {route.path}" for method in methods(route.path))
        yield from (f"{route.method} {route.path} {field}" for field in route.fields)


def test_the_public_interface_is_the_listed_one():
    listed = set((Path(__file__).parent / "interface.txt").read_text(encoding="utf-8").splitlines())
    present = set(surface())
    assert sorted(listed - present) == [], "these were promised"
    assert sorted(present - listed) == [], "make these private, or list them and keep them for good"


if __name__ == "__main__":
    print(*sorted(set(surface())), sep="\n")
