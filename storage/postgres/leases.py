"""A client's lease: its roles, pins, load marks and places in the priority queue, as others see them.

The lease is one row, which is sent along with an exchange that is needed anyway. What protects more goes with
the very next exchange. What protects less may wait, so a busy client renews only a few times a second. The
lease ends when it expires or, unless a pooler is in between, as soon as the client's connection does.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Final, NamedTuple, TypeVar
from weakref import ref

from ...errors import Error
from ..backend import Mark, Place
from ..interrupts import mutex
from ..records import pack, unpack
from .schema import random_id

WRITER, EXCLUSIVE, SERVER = 1, 2, 4  # roles
LEASE_SECONDS: Final = 15.0
LONGEST_CLAIM: Final = 300.0  # seconds
TICK: Final = 0.2  # seconds for which a change that protects less may wait
_RENEWALS: Final = 5  # in the time of a lease

T = TypeVar("T")


class _Mark:
    """Stands for a pin or a load mark, which ends when this is collected."""

    __slots__ = ("__weakref__",)


class Terms(NamedTuple):
    """What a lease says."""

    roles: int = 0
    pin: int | None = None  # the oldest
    loads: frozenset[int] = frozenset()
    places: frozenset[tuple[int, bool, float]] = frozenset()  # arrival, whether it is a claim, and expiry

    def cover(self, needed: Terms) -> bool:
        is_pinned = needed.pin is None or (self.pin is not None and self.pin <= needed.pin)
        return (
            is_pinned
            and self.roles == needed.roles
            and self.loads >= needed.loads
            and self.places == needed.places
        )


class Renewal(NamedTuple):
    serial: int
    terms: Terms
    time: float


class Lease:
    """The `Pins` and the `PriorityQueue`. The collector may end a mark at any time, so readers copy."""

    def __init__(self, refresh: Callable[[], object], start_keeper: Callable[[], None]) -> None:
        """`refresh` makes an exchange, unless this thread is inside a write, which is conditional anyway.

        `start_keeper` is called with the first renewal, and must see to the later ones.
        """
        self.client = random_id()
        self.roles = 0  # that it asks for
        self.is_sole_writer = self.is_server = False  # once it has been granted those roles
        self.is_deposed = False  # whether another has been the server since, which makes its state stale
        self._refresh = refresh
        self._start_keeper = start_keeper
        self._renewing = mutex()
        self._pins: dict[ref[Mark], int] = {}
        self._loads: dict[ref[Mark], int] = {}
        self._places: dict[ref[Place], None] = {}
        self._sent = self._confirmed = Renewal(0, Terms(), 0.0)
        self._others: tuple[Sequence[bytes], Sequence[float], float] = (
            (),
            (),
            0.0,
        )  # marks, their ages, and when
        self._offered = 0.0  # when it last had an exchange to go with
        self._clock_offset = 0.0  # from the monotonic clock to the server's

    def pin(self, horizon: int) -> Mark:
        return _hold(self._pins, _Mark(), horizon)

    def mark_load(self, document: int) -> Mark:
        return _hold(self._loads, _Mark(), document)

    def release(self, mark: Mark) -> None:
        self._pins.pop(ref(mark), None)
        self._loads.pop(ref(mark), None)

    def oldest(self, horizon: int) -> int:
        others = [pin for _, pin, _, _ in map(unpack, self._others[0]) if pin is not None]
        return min([horizon, *self._pins.copy().values(), *others])

    def is_loading(self, document: int) -> bool:
        others = (loads for _, _, loads, _ in map(unpack, self._others[0]))
        return document in self._loads.copy().values() or any(document in loads for loads in others)

    def join(self, *, claim: bool, seconds: float) -> Place:
        last = max((place.rank[0] for place in self._known_places()), default=0)
        arrival = max(last + 1, int((time.monotonic() + self._clock_offset) * 1e6))
        self.extend(place := Place(arrival, claim, self.client), seconds)
        return _hold(self._places, place, None)

    def extend(self, place: Place, seconds: float) -> None:
        place.expiry = time.monotonic() + min(seconds, LONGEST_CLAIM)

    def leave(self, place: Place) -> None:
        self._places.pop(ref(place), None)
        with suppress(Error):  # its owner may have committed, and the place will expire
            self._refresh()

    def places(self) -> list[Place]:
        self._refresh()
        return self._known_places()

    def has_claim(self) -> bool:
        return any(place.is_claim for place in self._own_places())

    def terms(self) -> Terms:
        loads = frozenset(self._loads.copy().values())
        places = frozenset([(place.rank[0], place.is_claim, place.expiry) for place in self._own_places()])
        return Terms(self.roles, min(self._pins.copy().values(), default=None), loads, places)

    def goes_along(self) -> bool:
        """Say whether it should be sent with an exchange that is about to be made."""
        self._offered = now = time.monotonic()
        if self._sent is not self._confirmed or not self._confirmed.terms.cover(self.terms()):
            return True
        return now - self._confirmed.time > TICK and self._is_due()

    def goes_alone(self) -> bool:
        """Say whether it needs an exchange of its own, for which a busy client's reads would have to wait."""
        return time.monotonic() - self._offered > TICK and self._is_due()

    def _is_due(self) -> bool:
        """Say whether the server's row is out of date, or must be kept from expiring."""
        terms, (_, known, when) = self.terms(), self._confirmed
        is_old = terms != Terms() and time.monotonic() - when > LEASE_SECONDS / _RENEWALS
        return is_old or terms != known or self._sent is not self._confirmed

    def start_renewal(self) -> tuple[Renewal, bytes | None]:
        """Return a renewal and its marks, which must now be sent."""
        with self._renewing:
            if not self._sent.serial:
                self._start_keeper()
            now, terms = time.monotonic(), self.terms()
            self._sent = renewal = Renewal(self._sent.serial + 1, terms, now)
        if terms[1:] == Terms()[1:]:
            return renewal, None
        places = [[arrival, is_claim, expiry - now] for arrival, is_claim, expiry in terms.places]
        return renewal, pack([self.client, terms.pin, [*terms.loads], places])

    def confirm(self, renewal: Renewal | None, held: int | None) -> None:
        """Note that the server has a renewal, unless it has withheld a role."""
        if renewal is not None and held == renewal.terms.roles:
            self._confirmed = renewal
        elif renewal is not None and held is not None and self.is_server and not held & SERVER:
            self.is_deposed = True

    def doubt(self) -> None:
        """Have the lease sent again if there is one, as the server may have dropped it."""
        if self._sent.serial:
            self._confirmed = self._confirmed._replace()

    def learn(self, marks: Sequence[bytes], ages: Sequence[float], clock: float) -> None:
        """Note the other clients' marks, with the seconds since each was sent, and the server's time."""
        now = time.monotonic()
        self._others, self._clock_offset = (marks, ages, now), clock - now

    def _own_places(self) -> list[Place]:
        now = time.monotonic()
        return [place for weak in self._places.copy() if (place := weak()) and place.expiry > now]

    def _known_places(self) -> list[Place]:
        marks, ages, when = self._others
        return self._own_places() + [
            Place(arrival, is_claim, client)
            for (client, _, _, places), age in zip(map(unpack, marks), ages)
            for arrival, is_claim, seconds in places
            if seconds > age + time.monotonic() - when
        ]


def _hold(held: dict[ref[T], Any], mark: T, value: object) -> T:
    """List a mark until it is collected."""
    held[ref(mark, lambda weak: held.pop(weak, None))] = value
    return mark
