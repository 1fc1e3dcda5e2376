"""One [failed:NAME] in one place, on the loop: its new failures, and its latest."""

import asyncio
import contextlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import partial

from qagent.config.model import FailureStore, LaneSpec, Origin, Queue
from qagent.config.settings.redis import RedisDatabase
from qagent.config.settings.sql import SqlTable
from qagent.config.syntax.patterns import is_pattern, matches_any
from qagent.core.reading import Reading, Trouble
from qagent.host import clock
from qagent.host.offload import offload
from qagent.sources.failed.reader import FailedJob, FailureBatch, FailureReader
from qagent.sources.fault import DEADLINE, Fault, SourceError, fault_of, overdue
from qagent.sources.polling.poller import Sources
from qagent.sources.source import OpenSource, Watch

POLL_INTERVAL = 60.0  # each look asks for a reading of its own
MOST_QUEUES = 2000
BAD_BROKER = Fault(Trouble.REFUSED, "its broker's section has an error; `qagent check` gives it")


class FailureWatch:
    """It has sources of its own, so that their trouble is never that of the lanes."""

    def __init__(self, store: FailureStore, open_source: OpenSource) -> None:
        self.store = store
        self.lanes: Collection[LaneSpec] = ()  # whose jobs may end up here
        self._reader = _reader_of(store)
        self._sources = Sources(POLL_INTERVAL, open_source, quiet=True)
        self._sources.ignores = lambda origin, name: True
        self._listed: frozenset[str] = frozenset()
        self._watches: dict[str, Watch] = {}
        self._depths: Mapping[str, int] = {}
        origin = store.origin
        by_name = not (self._reader and isinstance(origin, SqlTable)) and store.layout != "rq"
        if origin and origin.listed_at and by_name and any(map(is_pattern, store.queues)):
            self._sources.discover([origin], self._on_listed)

    @property
    def place(self) -> Mapping[str, int]:
        """How far `new` has read. Use it only between two calls of that."""
        return self._reader.place if self._reader else self._depths

    @place.setter
    def place(self, place: Mapping[str, int]) -> None:
        if self._reader:
            self._reader.place = place
        else:
            self._depths = place

    async def close(self) -> None:
        await self._sources.close()

    async def new(self, most: int) -> tuple[FailureBatch, dict[str, int]]:
        """Since the last call: the jobs, and the growth of the queues that can only be counted.

        Raises SourceError.
        """
        if self._reader:
            with _as_source_error():
                return await offload(partial(self._reader.new, await self._names(), most), None), {}
        before, depths = self._depths, await self.depths()
        self._depths = depths
        growth = {name: depth - before.get(name, depth) for name, depth in depths.items()}
        return FailureBatch([]), {name: more for name, more in growth.items() if more > 0}

    async def latest(self, most: int, patience: float) -> FailureBatch | None:
        """None where jobs can only be counted. Raises SourceError."""
        if not self._reader:
            return None
        with _as_source_error():
            return await offload(partial(self._reader.latest, await self._names(), most), patience)

    async def depths(self) -> dict[str, int]:
        """RabbitMQ shows a message only to one who takes it. Raises SourceError."""
        if not (origin := self.store.origin):
            raise SourceError(BAD_BROKER)
        names, before, asked = await self._names(), self._watches, clock.now()
        self._watches = {
            name: before.get(name) or self._sources.watch(Queue(origin, name), lambda _: None)
            for name in names
        }
        for name, watch in before.items():
            (watch.hurry if name in self._watches else watch.close)()
        return {name: await _depth(watch, asked) for name, watch in self._watches.items()}

    def counted_job(self, queue: str) -> FailedJob:
        """All that the name of a failure queue tells: `mail.error` is for `mail`."""
        for pattern in self.store.queues:
            before, star, after = pattern.partition("*")
            if star and not is_pattern(before + after) and matches_any(queue, [pattern]):
                return FailedJob(queue[len(before) : len(queue) - len(after)].strip("._-"))
        return FailedJob()

    async def _names(self) -> list[str]:
        """Beside those that are listed, each lane's own. So its first failure is seen as one."""
        store = self.store
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(DEADLINE):
                while self._sources.undiscovered() and not self._unlisted():
                    await asyncio.sleep(0.05)
        served = {queue.name for lane in self.lanes for queue in lane.queues}
        names = [*store.queues, *sorted(self._listed | (served if store.layout == "rq" else set()))]
        if not (self._listed and store.origin and store.origin.keeps_empty_queues):
            names += _beside(store.queues, sorted(served)) if store.layout != "rq" else ()
        found = (x for x in dict.fromkeys(names) if not is_pattern(x))
        return [name for name in found if matches_any(name, store.queues)][:MOST_QUEUES]

    def _unlisted(self) -> bool:
        return bool(self.store.origin and self._sources.listing_fault(self.store.origin))

    def _on_listed(self, listed: Mapping[Origin, frozenset[str]]) -> None:
        self._listed = frozenset().union(*listed.values())


def _beside(patterns: Iterable[str], queues: list[str]) -> list[str]:
    return [pattern.replace("*", name) for pattern in patterns if "*" in pattern for name in queues]


async def _depth(watch: Watch, asked: float) -> int:
    reading: Reading | None
    while not ((reading := watch.reading) and reading.asked >= asked):
        if clock.now() > asked + 2 * DEADLINE:
            if reading and reading.trouble:
                break
            raise SourceError(overdue(2 * DEADLINE))
        await asyncio.sleep(0.05)
    if reading.trouble not in (None, Trouble.MISSING):
        raise SourceError(Fault(reading.trouble, reading.summary))
    return reading.depth or 0


@contextlib.contextmanager
def _as_source_error() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise SourceError(fault_of(error)) from None


def _reader_of(store: FailureStore) -> FailureReader | None:
    """A client takes time and memory, so it is imported only when it is used."""
    origin = store.origin
    if isinstance(origin, SqlTable) and (store.layout == "symfony" or not store.queues):
        from qagent.sources.failed.table import FailureTable

        return FailureTable(origin, store.queues)
    if isinstance(origin, RedisDatabase) and origin.layout in ("symfony", "rq"):
        from qagent.sources.failed.redis import FailureRegistries, FailureStreams

        return (FailureRegistries if origin.layout == "rq" else FailureStreams)(origin)
    return None
