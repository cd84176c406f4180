"""Making an awaited member from a blocking one, with its signature and docstring."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Coroutine, Generator
from functools import partial, wraps
from types import TracebackType
from typing import TYPE_CHECKING, Any, Concatenate, Final, Generic, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_NOT_OPEN: Final = "nothing is open until you use `async with` or `await`"


class Wrapper:
    """Stands for a blocking object."""

    _inner: Any

    def __repr__(self) -> str:
        return f"<async {repr(self._inner)[1:]}"

    async def _call(self, work: Callable[[], T]) -> T:
        raise NotImplementedError


W = TypeVar("W", bound=Wrapper)


def awaited(
    method: Callable[Concatenate[Any, P], T],
) -> Callable[Concatenate[Any, P], Coroutine[Any, Any, T]]:
    @wraps(method)
    async def member(self: Any, /, *arguments: P.args, **options: P.kwargs) -> T:
        value: T = await self._call(partial(getattr(self._inner, method.__name__), *arguments, **options))
        return value

    return member


class AwaitedProperty(Generic[T]):
    """A property that is read with `await db.name`."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, wrapper: Wrapper, owner: type) -> Awaitable[T]:
        if wrapper is None:
            return self
        return wrapper._call(partial(getattr, wrapper._inner, self._name))

    def __set__(self, wrapper: Wrapper, value: object) -> None:
        raise AttributeError(f"an assignment cannot be awaited; if it is settable, use set_{self._name}()")


class Opening(Generic[W]):
    """Gives its object to `async with`, which also ends it, or to `await`."""

    def __init__(self, make: Callable[[], Coroutine[Any, Any, W]]) -> None:
        self._make = make

    def __await__(self) -> Generator[Any, None, W]:
        return self._make().__await__()

    if not TYPE_CHECKING:  # a type checker reports these slips itself

        def __getattr__(self, name: str) -> Any:
            raise AttributeError(f"there is no {name!r} yet, since {_NOT_OPEN}")

        def __enter__(self) -> Any:
            raise TypeError(f"a plain `with` would block, and {_NOT_OPEN}")

        __exit__ = None  # without which Python would not call `__enter__`

    async def __aenter__(self) -> W:
        self._made: Any = await self._make()
        made: W = self._made
        return made

    async def __aexit__(
        self, kind: type[BaseException] | None, failure: BaseException | None, trace: TracebackType | None
    ) -> None:
        await self._made.__aexit__(kind, failure, trace)
