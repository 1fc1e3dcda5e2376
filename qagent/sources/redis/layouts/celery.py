"""Celery: a list for each priority, and one hash of what the workers of all queues hold.

A task with a countdown lies in the list like any other. A worker takes it, waits, and puts it back
if it is stopped first. Counted as ready, it would start and stop workers until its time came.
"""

from bisect import bisect_right
from collections import defaultdict
from typing import Any, NamedTuple

from qagent.config.settings.redis import RedisDatabase
from qagent.core.times import NEVER
from qagent.sources.redis.layouts.layout import Counted, RedisLayout, Steps, decoded, epoch
from qagent.sources.source import Figures

PRIORITIES = ("", "\x06\x163", "\x06\x166", "\x06\x169")
FEW = 10
PAGE = 200
MOST_HELD = 1000
# A worker looks at its countdowns once a second. One that is due needs that worker until then.
TIMER_DELAY = 2.5


class _HeldTask(NamedTuple):
    queue: str
    eta: float


class _ListEnd(NamedTuple):
    """The messages that have been read, from the end at which workers take them."""

    etas: tuple[float, ...] = ()  # sorted
    ends: tuple[int, ...] = ()  # hashes of the first and the last


class CeleryLists(RedisLayout):
    def __init__(self, database: RedisDatabase) -> None:
        super().__init__(database)
        self._tasks: dict[bytes, _HeldTask] = {}
        self._held: dict[str, list[tuple[float, float]]] = {}  # each one's delivery and eta

    def keys(self, queue: str) -> tuple[str, ...]:
        return tuple(self.database.prefix + queue + each for each in PRIORITIES)

    def prepare(self, now: float) -> Steps[None]:
        key = f"{self.database.prefix}unacked"
        (index,) = yield [("ZRANGE", f"{key}_index", 0, MOST_HELD - 1, "WITHSCORES")]
        delivered = dict(zip(index[::2], map(float, index[1::2]), strict=True))
        self._tasks = {tag: task for tag, task in self._tasks.items() if tag in delivered}
        new = [tag for tag in delivered if tag not in self._tasks]
        for start in range(0, len(new), PAGE):
            tags = new[start : start + PAGE]
            (entries,) = yield [("HMGET", key, *tags)]
            for tag, entry in zip(tags, entries, strict=True):
                match decoded(entry):
                    case [message, _, str(routing_key)]:
                        self._tasks[tag] = _HeldTask(routing_key, _eta(message))
        self._held = defaultdict(list)
        for tag, task in self._tasks.items():
            self._held[task.queue].append((delivered[tag], task.eta))

    def count(self, queue: str, now: float, kept: dict[str, _ListEnd] | None) -> Steps[Counted]:
        keys = self.keys(queue)
        lengths = yield [("LLEN", key) for key in keys]
        depth = unacked = delayed = 0
        for delivered, eta in self._held.get(queue, ()):
            starting = eta and now < max(eta, delivered) + TIMER_DELAY
            if eta > now:
                delayed += 1
            elif starting or delivered + self.database.redeliver_after <= now:
                depth += 1
            else:
                unacked += 1
        read = {}
        for key, length in zip(keys, lengths, strict=True):
            if length:
                known = (kept or {}).get(key, _ListEnd())
                read[key], length = yield from _read(key, length, now, known)
                later = len(read[key].etas) - bisect_right(read[key].etas, now)
                depth += max(length - later, 0)
                delayed += later
        absent = tuple(key for key in keys if key not in read)
        return Counted(depth, Figures(unacked, delayed), absent, kept=read)


def _read(key: str, length: int, now: float, known: _ListEnd) -> Steps[tuple[_ListEnd, int]]:
    """Read on until a message is due, since a worker is then needed whatever the others are."""
    etas, ends = list(known.etas), known.ends
    if etas:
        found = yield [("LINDEX", key, -1), ("LINDEX", key, -len(etas))]
        if tuple(map(hash, found)) != ends:
            etas, ends = [], ()
    earliest = etas[0] if etas else NEVER
    while earliest > now:
        size = PAGE if etas else FEW
        (page,) = yield [("LRANGE", key, -len(etas) - size, -len(etas) - 1)]
        if page:
            ends = (ends[0] if ends else hash(page[-1]), hash(page[0]))
            etas += (_eta(decoded(message)) for message in page)
            earliest = min(earliest, *etas[-len(page) :])
        if len(page) < size:
            length = len(etas)  # a worker may have taken some meanwhile
            break
    return _ListEnd(tuple(sorted(etas)), ends), length


def _eta(message: Any) -> float:
    match message:
        case {"headers": {"eta": eta}}:
            return epoch(eta) or 0
    return 0
