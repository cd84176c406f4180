"""The shell's state and commands.

The session reads through a read-only handle, and opens a writable one for each transaction. So an idle
shell keeps nobody out, and `begin` can choose a lock protocol, which needs a handle of its own.
"""

from __future__ import annotations

import shlex
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Final, NamedTuple

from ...errors import ConflictError, DisconnectedError, Error, NotFoundError, QueryError, UsageError
from ...query.syntax.parser import parse
from ..statements import ONLY_READS, compiled
from . import locations, terminal
from .items import print_items, print_result
from .locations import AnyTransaction
from .messages import Wording
from .request import CliRequest, context_document

WORDING: Final[Wording] = (
    (r"Name (a|the) document to query", "Choose a document with `use NAME`"),
    (r"Bind it, or pass it in with .*", "Bind it with `let`."),
    (r"^(start the statement with: declare namespace (\S+) =)", r"type `ns \2=URI`, or \1"),
    (r"documents\(\) or `snaxdb ls`", "`ls`"),
)


class ShellSession:
    def __init__(
        self,
        location: str,
        doc: str | None,
        namespaces: dict[str, str],
        timeout: float | None,
        protocol: str | None,
    ) -> None:
        self.doc = doc
        self.finished = False
        self._location = location
        self._namespaces = namespaces
        self._timeout = timeout
        self._tx: AnyTransaction | None = None
        self._ending = ExitStack()
        self._db = locations.reach(location)
        self._usual_protocol = protocol or locations.protocol_of(self._db)
        self.protocol = self._usual_protocol  # of the open transaction, if there is one

    @property
    def in_transaction(self) -> bool:
        return self._tx is not None

    def execute(self, entry: str) -> None:
        """Run a command or a statement."""
        name, argument = command_in(entry)
        try:
            if name is not None:
                command = COMMANDS[name]
                command.run(self, *([argument] if command.argument else []))
            elif text := _without_semicolon(entry):
                self._statement(text)
        except ConflictError:
            self.discard()
            raise

    def discard(self) -> None:
        """Forget the transaction, aborting it if it is still open."""
        self._tx, self.protocol = None, self._usual_protocol
        with suppress(DisconnectedError):  # the server's lease ends it then
            self._ending.close()

    def close(self) -> None:
        if self.in_transaction:
            terminal.note("The open transaction was aborted.")
        self.discard()
        self._db.close()

    def snapshot(self) -> AnyTransaction:
        """The newest state, read outside the open transaction."""
        return self._db.transaction(readonly=True)

    def _statement(self, text: str) -> None:
        request = self._request(text)
        try:
            self._run(request, request.is_updating())
        except UsageError as error:
            if str(error) != ONLY_READS:
                raise
            self._run(request, True)

    def _run(self, request: CliRequest, updating: bool) -> None:
        if self._tx is not None and updating:
            request.run(self._tx.update)
            request.warn_of_namespace()
        elif self._tx is not None:
            print_result(request.query(self._tx), request.output_options)
        elif updating:
            with locations.reach(self._location, write=True, protocol=self.protocol) as writer:
                request.commit(writer, self.protocol, None)
        else:
            with self.snapshot() as tx:
                print_result(request.query(tx), request.output_options)

    def _request(self, text: str) -> CliRequest:
        doc = context_document(self._db, self.doc)
        return CliRequest(self._db, text, doc, {}, self._namespaces, self._timeout, binder="ns")

    def _open_transaction(self) -> AnyTransaction:
        if self._tx is None:
            raise UsageError("no transaction is open; `begin` starts one")
        return self._tx

    def _begin(self, protocol: str) -> None:
        if self._tx is not None:
            raise UsageError("a transaction is open already; `commit` or `abort` it first")
        protocol = protocol or self.protocol
        with ExitStack() as ending:
            writer = locations.reach(self._location, write=True, protocol=protocol)
            ending.callback(writer.close)
            self._tx, self.protocol = writer.transaction(protocol=protocol), protocol
            ending.callback(self._tx.abort)
            self._ending = ending.pop_all()
        terminal.note(f"Began a transaction under {protocol}.")

    def _commit(self) -> None:
        tx = self._open_transaction()
        try:
            number = tx.commit()
        finally:
            self.discard()
        print("Committed; nothing was written." if number is None else f"Committed as commit {number}.")

    def _abort(self) -> None:
        self._open_transaction()
        self.discard()
        terminal.note("Aborted.")

    def _validate(self) -> None:
        self._open_transaction().validate()
        print("No conflict so far.")

    def _locks(self) -> None:
        for path, modes in self._open_transaction().locks().items():
            print(path, *sorted(modes))

    def _ls(self) -> None:
        print_items((self._tx or self._db).documents())

    def _use(self, name: str) -> None:
        if name and name not in (names := self._db.documents()):
            raise NotFoundError(f"there is no document {name!r}; there are: {terminal.some(names) or 'none'}")
        self.doc = name or None

    def _ns(self, binding: str) -> None:
        prefix, equals, uri = binding.partition("=")
        if equals:
            bound = {**self._namespaces, prefix.strip(): uri.strip().strip("'\"")}
            compiled("()", None, bound)  # a binding that is refused would spoil every later statement
            self._namespaces = bound
        elif binding:
            raise UsageError("write `ns PREFIX=URI`, or `ns =URI` for the default element namespace")
        else:
            print_items(f"{prefix}={shlex.quote(uri)}" for prefix, uri in self._namespaces.items())

    def _explain(self, text: str) -> None:
        self._request(text).explain()

    def _help(self) -> None:
        for name, command in COMMANDS.items():
            print(f"{f'{name} {command.argument}':20}{command.summary}")
        print(
            "\nAnything else is XQuery, and goes on over lines until it is whole. Outside a transaction, an"
            "\nupdate commits at once. For a child element with a command's name, write ./commit"
        )

    def _quit(self) -> None:
        self.finished = True


class Command(NamedTuple):
    run: Callable[..., None]
    argument: str
    summary: str


COMMANDS: Final = {
    "begin": Command(ShellSession._begin, "[PROTOCOL]", "Begin a transaction: snax, optix, lockx or another"),
    "commit": Command(ShellSession._commit, "", "Commit it"),
    "abort": Command(ShellSession._abort, "", "Drop its changes"),
    "validate": Command(ShellSession._validate, "", "Find out now whether a commit would conflict"),
    "locks": Command(ShellSession._locks, "", "List the locks that it holds"),
    "ls": Command(ShellSession._ls, "", "List the documents"),
    "use": Command(ShellSession._use, "[NAME]", "Choose the context document"),
    "ns": Command(
        ShellSession._ns, "[PREFIX=URI]", "Bind a prefix, or list them; =URI sets the default namespace"
    ),
    "explain": Command(ShellSession._explain, "STATEMENT", "Show a statement's plan"),
    "help": Command(ShellSession._help, "", "Show this list"),
    "quit": Command(ShellSession._quit, "", "Leave, aborting an open transaction"),
}
_SYNONYMS: Final = {"exit": "quit", "rollback": "abort"}


def command_in(entry: str) -> tuple[str | None, str]:
    """The command that an entry is, if it is one, and its argument."""
    word, argument, *_ = *_without_semicolon(entry).split(maxsplit=1), "", ""
    name = _SYNONYMS.get(word.lower(), word.lower())
    is_command = name in COMMANDS and (COMMANDS[name].argument or not argument)
    return (name, argument) if is_command else (None, "")


def is_unfinished(entry: str) -> bool:
    """Whether more lines could make a statement of it: the parser ran out of text, and met no other fault."""
    name, argument = command_in(entry)
    if not entry.strip() or name not in (None, "explain"):
        return False
    text = entry.strip() if name is None else argument
    try:
        parse(text)
    except QueryError as error:
        end = text.count("\n") + 1, len(text.rpartition("\n")[2]) + 1
        return error.code == "XPST0003" and (
            (error.line, error.column) == end or error.message.endswith("never closed")
        )
    except Error:
        pass  # running it reports this
    return False


def _without_semicolon(entry: str) -> str:
    """No statement ends in one, but many people type it."""
    return entry.strip().removesuffix(";").rstrip()
