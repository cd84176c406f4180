"""Priority: a transaction that keeps losing gets a turn in which nothing else commits.

The queue is first come, first served, across threads and processes, and has two kinds of place. A *claim*
waits for every place ahead of it, and then nothing commits until it leaves or expires. A commit that meets a
claim takes a plain place, and waits only for the claims ahead of it, so later ones cannot starve it in turn.

The queue decides who goes first and nothing else: every commit is validated as usual.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from operator import attrgetter
from typing import Final

from ..mvcc.store import Store
from ..storage.backend import Place, PriorityQueue
from .timeouts import Timeouts

_HEARTBEAT: Final = 1.0  # seconds for which a place outlasts its owner's last look at the queue
_SHORTEST_PAUSE, _SHORTEST_TURN, _LONGEST_PAUSE = 0.00005, 0.0005, 0.01
_LOOKS_IN_A_TURN: Final = 8  # where a look at the queue is a round trip, a turn takes at least as long
_RANK: Final = attrgetter("rank")


class Deferred(Exception):
    """A commit was not written, because another transaction has priority."""


def first_claim(queue: PriorityQueue) -> Place | None:
    return min([place for place in queue.places() if place.is_claim], key=_RANK, default=None)


def must_give_way(claim: Place, place: Place | None, thread: int) -> bool:
    """Say whether a thread's commit, with its place if it has one, must wait for the first claim to leave."""
    if place is not None and place.rank <= claim.rank:
        return place.is_claim and place.expiry <= time.monotonic()
    return claim.thread != thread


class Turn:
    """One transaction's place in the queue, if it has one."""

    def __init__(self, store: Store, timeouts: Timeouts) -> None:
        self.place: Place | None = None
        self._store = store
        self._queue = store.backend.queue
        self._timeouts = timeouts
        self._end = 0.0  # of its priority

    def claim(self, seconds: float) -> None:
        """Wait for priority, and keep it for some seconds. No commit comes after a snapshot taken next."""
        store = self._store
        self.place = place = self._queue.join(claim=True, seconds=_HEARTBEAT)
        try:
            self._wait(place, lambda: store.snapshot(store.meta()))  # so its turn is not spent catching up
            store.kv.write(lambda _: None)  # a write that had begun may not have seen the claim
        except BaseException:
            self.leave()
            raise
        self._end = time.monotonic() + seconds
        self._queue.extend(place, seconds)

    def keep_for(self, seconds: float) -> None:
        """Let priority lapse in some seconds, or when it was due to if that is sooner."""
        place, now = self.place, time.monotonic()
        if place is not None and place.is_claim and place.expiry > now:
            self._queue.extend(place, min(seconds, self._end - now))

    def give_way(self, validate: Callable[[], object]) -> None:
        """Wait until the claims that are in the queue now have left it, or one has won a conflict."""
        if self.place is None or self.place.is_claim:  # a claim that is deferred has run out
            self.leave()
            self.place = self._queue.join(claim=False, seconds=_HEARTBEAT)
        self._wait(self.place, validate)

    def leave(self) -> None:
        if self.place is not None:
            self._queue.leave(self.place)
            self.place = None

    def _wait(self, place: Place, on_move: Callable[[], object]) -> None:
        """Wait for a place's turn, calling `on_move` as the queue moves. It polls, as no lock can expire."""
        timeout, before = self._timeouts.left(), 0
        started = moved = time.perf_counter()
        try:
            while True:
                looked = time.perf_counter()
                if not (ahead := self._count_ahead(place)):
                    break
                turn = max(_SHORTEST_TURN, _LOOKS_IN_A_TURN * (time.perf_counter() - looked))
                if timeout is not None and time.perf_counter() - started >= timeout:
                    break
                if ahead < before:
                    moved = time.perf_counter()
                    on_move()
                before, still = ahead, time.perf_counter() - moved
                time.sleep(min(_SHORTEST_PAUSE + turn * (ahead - 1) + still / 16, _LONGEST_PAUSE))
        finally:
            self._timeouts.waited += time.perf_counter() - started
        if ahead:
            raise self._timeouts.error("the turn to commit, which a transaction with priority holds,")

    def _count_ahead(self, place: Place) -> int:
        """Keep a place alive, and count those that it must wait for."""
        if place.expiry - time.monotonic() < _HEARTBEAT / 2:
            self._queue.extend(place, _HEARTBEAT)
        return sum(
            place.is_claim or other.is_claim for other in self._queue.places() if other.rank < place.rank
        )
