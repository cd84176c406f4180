"""The source of one generated function."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any, Final

_MOST_NAMES: Final = 3000


class TooComplexError(Exception):
    """The loop is not worth a function, or Python would refuse it."""


class Block:
    """Lines at one indentation. A nested block keeps its place, so that it can be filled later."""

    def __init__(self, depth: int) -> None:
        self.depth = depth
        self.lines: list[str | Block] = []

    def add(self, line: str) -> None:
        self.lines.append("    " * self.depth + line)

    def text(self) -> str:
        return "".join(line + "\n" if isinstance(line, str) else line.text() for line in self.lines)


class Code:
    """A `prologue`, which runs once, and the statements after it.

    Every name is made here, and every value is a `constant`, so no source comes from outside the compiler.
    """

    def __init__(self) -> None:
        self.prologue = Block(1)
        self._body = self._block = Block(1)
        self._numbers = count()
        self._constants: dict[str, Any] = {}

    @property
    def depth(self) -> int:
        return self._block.depth

    def name(self, stem: str = "v") -> str:
        if (number := next(self._numbers)) > _MOST_NAMES:
            raise TooComplexError
        return f"{stem}{number}"

    def constant(self, value: object) -> str:
        self._constants[name := self.name("k")] = value
        return name

    def call(self, function: Callable[..., Any], *arguments: str) -> str:
        return f"{self.constant(function)}({', '.join(arguments)})"

    def add(self, line: str) -> None:
        self._block.add(line)

    def new(self, value: str) -> str:
        """Return a new variable with this value."""
        self.add(f"{(name := self.name())} = {value}")
        return name

    def let(self, value: str) -> str:
        """Return a name for a value, so that it is evaluated here, and once."""
        return value if value.isidentifier() else self.new(value)

    def once(self, value: str) -> str:
        """Return a name for a value that the prologue works out."""
        self.prologue.add(f"{(name := self.name('c'))} = {value}")
        return name

    def gap(self) -> Block:
        """Keep this place for lines that are not known yet."""
        self._block.lines.append(gap := Block(self.depth))
        return gap

    @contextmanager
    def block(self, head: str) -> Iterator[None]:
        self.add(f"{head}:")
        outer, inner = self._block, Block(self.depth + 1)
        outer.lines.append(inner)
        self._block = inner
        yield
        if not inner.text():
            inner.add("pass")
        self._block = outer

    def function(self, parameters: str) -> Callable[..., Any]:
        source = f"def fused({parameters}):\n{self.prologue.text()}{self._body.text()}"
        try:
            exec(compile(source, "<fused loop>", "exec"), self._constants)
        except SyntaxError as error:
            if "too many" in str(error):  # nested blocks, levels of indentation or parentheses
                raise TooComplexError from None
            raise
        fused: Callable[..., Any] = self._constants.pop("fused")
        fused.__doc__ = source
        return fused
