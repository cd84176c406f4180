"""The Transactions view's operations. Each gives the whole picture as it is afterwards."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Final

from ....errors import UsageError
from ...remote.values import Json
from .scenarios import SCENARIOS
from .stage import Stage

_PROTOCOLS: Final = {"snax": "SnaX", "optix": "OptiX", "lockx": "LockX"}
_CHOICES: Final = {
    "protocols": _PROTOCOLS,
    "scenarios": {key: scenario.title for key, scenario in SCENARIOS.items()},
}


class Sandbox:
    """Keeps the view's `Stage`. Its scratch store is made at the first look, and removed after use."""

    def __init__(self) -> None:
        self._mutex = threading.Lock()
        self._stage: Stage | None = None

    def state(self) -> Json:
        return self._after(lambda _: None)

    def reset(self, *, scenario: str, protocol: str) -> Json:
        if scenario not in SCENARIOS or protocol not in _PROTOCOLS:
            raise UsageError(f"choose one of {', '.join(SCENARIOS)}, under one of {', '.join(_PROTOCOLS)}")
        with self._mutex:
            self._clear()
            self._stage = Stage(scenario, protocol)
            return self._stage.picture() | _CHOICES

    def add(self) -> Json:
        return self._after(Stage.add)

    def step(self, *, name: str | None = None, text: str | None = None) -> Json:
        return self._after(lambda stage: stage.step(name, text and text.strip()))

    def close(self) -> None:
        with self._mutex:
            self._clear()

    def _after(self, move: Callable[[Stage], None]) -> Json:
        with self._mutex:
            self._stage = self._stage or Stage(next(iter(SCENARIOS)), next(iter(_PROTOCOLS)))
            move(self._stage)
            return self._stage.picture() | _CHOICES

    def _clear(self) -> None:
        stage, self._stage = self._stage, None
        if stage is not None:
            stage.close()
