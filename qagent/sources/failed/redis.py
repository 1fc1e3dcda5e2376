"""Failed jobs on Redis: the streams of Symfony's failure transports, and RQ's registries."""

import contextlib
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TypeVar

from qagent.config.settings.redis import RedisDatabase
from qagent.sources.failed import payloads
from qagent.sources.failed.reader import FailedJob, FailureBatch, FailureReader
from qagent.sources.fault import Fault, SourceError
from qagent.sources.redis.layouts.payloads import weight
from qagent.sources.redis.layouts.steps import Steps, as_text
from qagent.sources.redis.layouts.times import epoch
from qagent.sources.redis.reader import RedisReader

T = TypeVar("T")

MOST_BYTES = 4 << 20  # of entries, in one look at one stream


class _FailureKeys(FailureReader):
    """New failures are told by a key's growth, so those that come as others are removed are not."""

    def __init__(self, database: RedisDatabase) -> None:
        self._reader = RedisReader(database)
        self._prefix = self._reader.layout.prefix
        self.place = {}  # the size of each

    def new(self, queues: Sequence[str], most: int) -> FailureBatch:
        with contextlib.closing(self._reader):
            sizes = self._run({name: self._size(name) for name in queues})
            grown = {name: size - self.place.get(name, size) for name, size in sizes.items()}
            jobs = self._read({name: more for name, more in grown.items() if more > 0}, sizes, most)
        self.place = sizes
        return FailureBatch(jobs, max(sum(max(x, 0) for x in grown.values()) - len(jobs), 0))

    def latest(self, queues: Sequence[str], most: int) -> FailureBatch:
        with contextlib.closing(self._reader):
            sizes = self._run({name: self._size(name) for name in queues})
            jobs = self._read({name: size for name, size in sizes.items() if size}, sizes, most)
        return FailureBatch(jobs, sum(sizes.values()) - len(jobs))

    def _read(self, wanted: dict[str, int], sizes: dict[str, int], most: int) -> list[FailedJob]:
        jobs: list[FailedJob] = []
        for name, number in list(wanted.items())[:most]:
            steps = self._newest(name, min(number, max(most // len(wanted), 1)), sizes[name])
            jobs += self._run({name: steps})[name]
        return sorted(jobs, key=lambda job: -(job.failed_at or 0))

    def _run(self, work: Mapping[str, Steps[T]]) -> dict[str, T]:
        self._reader.attempt(lambda: None)  # which connects. Steps cannot be begun twice
        found = {}
        for name, result in self._reader.run(work).items():
            if isinstance(result, Fault):
                raise SourceError(result)
            found[name] = result
        return found

    @abstractmethod
    def _size(self, queue: str) -> Steps[int]: ...

    @abstractmethod
    def _newest(self, queue: str, number: int, size: int) -> Steps[list[FailedJob]]: ...


class FailureStreams(_FailureKeys):
    def _size(self, queue: str) -> Steps[int]:
        (size,) = yield [("XLEN", self._prefix + queue)]
        return int(size)

    def _newest(self, queue: str, number: int, size: int) -> Steps[list[FailedJob]]:
        key = self._prefix + queue
        # Redis sends an entry whole or not at all.
        each = (yield from weight(key)) // size or payloads.MOST_TEXT
        if not (number := min(number, MOST_BYTES // each)):
            return []
        (entries,) = yield [("XREVRANGE", key, "+", "-", "COUNT", number)]
        return [
            payloads.symfony_entry(as_text(fields[-1][: 2 * payloads.MOST_TEXT]))._replace(
                failed_at=int(entry.partition(b"-")[0]) / 1000
            )
            for entry, fields in entries
        ]


class FailureRegistries(_FailureKeys):
    """RQ keeps the exception compressed, and it is left so."""

    def _size(self, queue: str) -> Steps[int]:
        (size,) = yield [("ZCARD", f"{self._prefix}:failed:{queue}")]
        return int(size)

    def _newest(self, queue: str, number: int, size: int) -> Steps[list[FailedJob]]:
        (members,) = yield [("ZREVRANGE", f"{self._prefix}:failed:{queue}", 0, number - 1)]
        ids = list(map(as_text, members))
        replies = yield [
            ("HMGET", f"{self._prefix}:job:{x}", "description", "ended_at") for x in ids
        ]
        return [
            # A description is the call, whose arguments are nobody's business.
            FailedJob(
                queue,
                as_text(call or b"").partition("(")[0],
                id=job,
                failed_at=epoch(ended and as_text(ended)),
            )
            for job, (call, ended) in zip(ids, replies, strict=True)
        ]
