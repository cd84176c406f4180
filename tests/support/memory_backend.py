"""A backend without files or LMDB, to show that the layers above the seam need neither."""

import threading
import time
from bisect import bisect_left, insort
from contextlib import nullcontext
from itertools import count
from weakref import WeakSet

from snaxdb.storage.backend import Place


class Records:
    """A `Reader` and a `Batch` over one state."""

    def __init__(self, records, version):
        self.records, self.keys, self.version = records, sorted(records), version

    def get(self, key):
        return self.records.get(key)

    def seek(self, key):
        return next(iter(self.range(key, b"\xff" * 600, 1)), None)

    def before(self, key):
        at = bisect_left(self.keys, key)
        return (self.keys[at - 1], self.records[self.keys[at - 1]]) if at else None

    def range(self, low, high, limit):
        found = self.keys[bisect_left(self.keys, low) : bisect_left(self.keys, high)]
        return [(key, self.records[key]) for key in found[:limit]]

    def put(self, key, record):
        if key not in self.records:
            insort(self.keys, key)
        self.records[key] = record

    replace = put

    def delete(self, key):
        if self.records.pop(key, None) is not None:
            self.keys.remove(key)


class MemoryStore:
    """Every write is first tried and thrown away, as one whose condition has failed would be."""

    syncs = False

    def __init__(self):
        self.state, self._lock = Records({}, 0), threading.Condition()

    def __getattr__(self, read):
        return getattr(self.state, read)

    def version(self):
        return self.state.version

    recent_version = settle = version

    def write(self, work):
        with self._lock:
            for _ in range(2):
                batch = Records(dict(self.state.records), self.state.version + 1)
                result = work(batch)
            self.state = batch
            self._lock.notify_all()
            return result

    def wait(self, version, seconds):
        with self._lock:
            self._lock.wait_for(lambda: self.version() != version, seconds)

    def close(self):
        """As a `Watch`, it holds nothing."""


class Mark:
    def __init__(self, horizon=None, document=None):
        self.horizon, self.document = horizon, document


class Marks:
    """The `Pins` and the `PriorityQueue`."""

    def __init__(self):
        self._held, self._tickets, self._lock = WeakSet(), count(), threading.RLock()

    def _add(self, mark):
        with self._lock:
            self._held.add(mark)
        return mark

    def _all(self, kind):
        with self._lock:
            return [mark for mark in self._held if isinstance(mark, kind)]

    def pin(self, horizon):
        return self._add(Mark(horizon=horizon))

    def mark_load(self, document):
        return self._add(Mark(document=document))

    def release(self, mark):
        with self._lock:
            self._held.discard(mark)

    leave = release

    def oldest(self, horizon):
        return min([horizon, *(mark.horizon for mark in self._all(Mark) if mark.horizon is not None)])

    def is_loading(self, document):
        return any(mark.document == document for mark in self._all(Mark))

    def join(self, *, claim, seconds):
        self.extend(place := Place(next(self._tickets), claim, 0), seconds)
        return self._add(place)

    def extend(self, place, seconds):
        place.expiry = time.monotonic() + seconds

    def places(self):
        return [place for place in self._all(Place) if place.expiry > time.monotonic()]


class MemoryBackend:
    location, scratch, slots, suspended = "memory", None, None, nullcontext

    def __init__(self):
        self.identity, self.kv = object(), MemoryStore()
        self.pins = self.queue = Marks()

    def open(self, first_records):
        if not self.kv.version():
            self.kv.write(lambda batch: [batch.put(*item) for item in first_records])

    def admit_writer(self, *, exclusive):
        return True

    def watch(self):
        return self.kv

    def sizes(self):
        return (sum(map(len, self.kv.state.records.values())),) * 2

    def _nothing(self, **_):
        pass

    configure = dismiss_writer = reclaim = verify = after_fork = close = _nothing
