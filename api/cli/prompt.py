"""The shell on a terminal: line editing, history, highlighting, and completion from the path summary."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Final

from prompt_toolkit import PromptSession
from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.formatted_text import StyleAndTextTuples
from prompt_toolkit.formatted_text.utils import split_lines
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent
from prompt_toolkit.lexers import Lexer
from prompt_toolkit.output import create_output

from ...errors import Error
from ...mvcc.read.node import StoredNode
from ...query.functions.catalog import MODULES
from ...storage.model import ATTRIBUTE, ELEMENT
from ...txn.protocols import PROTOCOLS
from ..transaction import Transaction
from . import passwords
from .request import context_document
from .session import COMMANDS, ShellSession, is_unfinished

_KEYWORDS: Final = """
    after allowing and as ascending at attribute before by case cast castable catch collation copy count
    declare default delete descending div document element else empty eq every except first for function ge
    group gt idiv if in insert instance intersect into is last le let lt mod modify namespace ne node nodes
    of or order rename replace return satisfies some stable switch text then to treat try typeswitch union
    update value variable where with
""".split()  # noqa: SIM905

_TOKEN: Final = re.compile(
    rf"""(?P<ansibrightblack>\(:.*?(?::\)|\Z))
      | (?P<ansigreen>"[^"]*"?|'[^']*'?)
      | (?P<ansicyan>\$[\w.:-]+)
      | (?P<ansiyellow></?[^\W\d][\w.:-]*>?|/>)
      | [/@][\w.:-]+
      | (?P<ansimagenta>\d+\.?\d*)
      | (?P<ansiblue>(?i:{"|".join(_KEYWORDS)}|\A(?:{"|".join(COMMANDS)}))(?![\w.:-]))
      | [\w.:-]+ | .""",
    re.VERBOSE | re.DOTALL,
)  # a group's name is its colour
_SAMPLED_NAMES: Final = """
    let $sample := (//*)[position() <= 5000], $parents := $sample[name() = $parent]
    return distinct-values((if ($parents) then $parents else (., $sample)) ! STEP ! name())"""
_PREDICATE: Final = re.compile(r"\[[^\[\]]*\]")
# Matched against the reversed text, so that it is anchored at the cursor.
_STEP_BACKWARDS: Final = re.compile(r"(?P<typed>[\w.:-]*)(?P<at>@?)(?P<lead>//|[/\[$]|)(?P<parent>[\w.:-]*)")


def entries(session: ShellSession) -> Iterator[str]:
    """What the user enters, until Ctrl-D. Ctrl-C clears the line."""
    prompt: PromptSession[str] = PromptSession(
        history=_history(),
        lexer=Highlighter(),
        completer=Names(session),
        complete_while_typing=False,
        multiline=True,
        key_bindings=_keys(),
        prompt_continuation=lambda width, _line, _wrapped: "... ".rjust(width),
        output=create_output(sys.stderr),
    )
    while True:
        state = f" ({session.protocol})" if session.in_transaction else ""
        try:
            yield prompt.prompt([("bold", session.doc or "snaxdb"), ("ansiyellow", state), ("", "> ")])
        except KeyboardInterrupt:
            continue
        except EOFError:
            return


def _keys() -> KeyBindings:
    keys = KeyBindings()

    @keys.add("enter")
    def run_or_continue(event: KeyPressEvent) -> None:
        buffer = event.current_buffer
        if buffer.complete_state and buffer.complete_state.current_completion:
            buffer.complete_state = None
        elif is_unfinished(buffer.text) and not buffer.text.rstrip(" ").endswith("\n"):
            buffer.newline()
        else:
            buffer.validate_and_handle()

    @keys.add("escape", "enter")
    def continue_anyway(event: KeyPressEvent) -> None:
        event.current_buffer.newline()

    return keys


def _history() -> History:
    """Statements may hold private data, so only their owner can read the file."""
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    path = os.path.join(state, "snaxdb", "history")
    try:
        os.makedirs(os.path.dirname(path), exist_ok=True)
        os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
    except OSError:
        return InMemoryHistory()
    return _HistoryFile(path)


class _HistoryFile(FileHistory):
    def store_string(self, string: str) -> None:
        super().store_string(passwords.hide_within(string))


class Highlighter(Lexer):
    """Colours by the look of each token, since what is being typed seldom parses."""

    def lex_document(self, document: Document) -> Callable[[int], StyleAndTextTuples]:
        tokens: StyleAndTextTuples = [(m.lastgroup or "", m[0]) for m in _TOKEN.finditer(document.text)]
        lines = list(split_lines(tokens))
        return lambda number: lines[number] if number < len(lines) else []


class Names(Completer):
    """After `a/`, `a[` or `a/@` it offers what the document has below an `a`; elsewhere, words too."""

    def __init__(self, session: ShellSession) -> None:
        self._session = session

    def get_completions(self, document: Document, complete_event: CompleteEvent) -> Iterator[Completion]:
        with suppress(Error):
            typed, candidates = self._candidates(document.text_before_cursor.lstrip())
            for candidate in dict.fromkeys(candidates):
                if candidate.startswith(typed):
                    yield Completion(candidate, -len(typed))

    def _candidates(self, text: str) -> tuple[str, list[str]]:
        command, space, argument = text.partition(" ")
        if space and command == "begin":
            return argument, list(PROTOCOLS)
        if space and command == "use":
            with self._session.snapshot() as tx:
                return argument, tx.documents()
        while (plain := _PREDICATE.sub("", text)) != text:
            text = plain
        step = _STEP_BACKWARDS.match(text[::-1])
        assert step is not None  # every part of it may be empty
        typed, lead, parent = step["typed"][::-1], step["lead"], step["parent"][::-1]
        if lead == "$":
            return typed, re.findall(r"\$([\w.:-]+)", text.rpartition("$")[0])
        names = self._names(ATTRIBUTE if step["at"] else ELEMENT, parent if lead in ("/", "[") else None)
        if step["at"] or lead.startswith("/"):
            return typed, names
        commands = list(COMMANDS) if typed == text else []
        return typed, [*commands, *names, *_KEYWORDS, *(f"{name}(" for name in sorted(MODULES))]

    def _names(self, kind: int, parent: str | None) -> list[str]:
        """The names of one kind under elements called `parent`, or anywhere if there are no such elements."""
        with self._session.snapshot() as tx:
            if (name := context_document(tx, self._session.doc)) is None:
                return []
            if not isinstance(tx, Transaction):  # a server does not show its path summary
                step, variables = "@*" if kind == ATTRIBUTE else "*", {"parent": parent}
                sample = _SAMPLED_NAMES.replace("STEP", step)
                return sorted(tx.query(sample, doc=name, variables=variables, timeout=1).strings())
            root = tx.document(name)._current()
        assert isinstance(root, StoredNode)
        summary = root.tree.summary
        written = list(map(str, summary.names))
        paths = [path for path, found in enumerate(summary.kinds) if found == kind]
        if parent and parent in written:
            paths = [path for path in paths if written[summary.parents[path]] == parent]
        return sorted({written[path] for path in paths})
