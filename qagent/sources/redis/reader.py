"""Counts many queues of one database in a few round trips. Every call blocks."""

import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from qagent.config.settings.redis import RedisDatabase
from qagent.sources.fault import Fault, SourceError, fault_of, overdue
from qagent.sources.redis.layouts.celery import CeleryLists
from qagent.sources.redis.layouts.laravel import LaravelLists
from qagent.sources.redis.layouts.layout import Counted, PlainList, RedisCommand, RedisLayout, Steps
from qagent.sources.redis.layouts.rq import RqLists
from qagent.sources.redis.layouts.symfony import SymfonyStreams

if TYPE_CHECKING:
    from qagent.sources.redis.connection import RedisLink

K = TypeVar("K")
T = TypeVar("T")

LAYOUTS: dict[str, Callable[[RedisDatabase], RedisLayout]] = {
    "symfony": SymfonyStreams,
    "laravel": LaravelLists,
    "celery": CeleryLists,
    "rq": RqLists,
    "list": PlainList,
}
TOGETHER = 50  # queues in one round trip, and empty ones in one command


class RedisReader:
    """Raises SourceError when the whole database cannot be read, and connects anew next time."""

    def __init__(self, database: RedisDatabase) -> None:
        self.layout = LAYOUTS[database.layout](database)
        self._database = database
        self._link: RedisLink | None = None

    def connect(self) -> "RedisLink":
        if self._link is None:
            from qagent.sources.redis.connection import RedisLink  # redis takes time and memory

            self._link = RedisLink(self._database)
        return self._link

    def close(self) -> None:
        if link := self._link:
            self._link = None
            link.close()

    def read(
        self, asked: Mapping[str, Counted | None], empty: Mapping[str, Counted]
    ) -> tuple[dict[str, Counted | Fault], float]:
        """Count the asked queues, and those of the empty ones that may have new work.

        Each comes with its last count. Also returns the processor time that counting took.
        """
        used = self._link is not None
        try:
            self.connect()
            began = time.thread_time()
            return self._count({**asked, **self._changed(empty)}), time.thread_time() - began
        except Exception as error:
            self.close()
            fault = fault_of(error)
        if used and fault != overdue():  # servers and proxies close connections that idle
            return self.read(asked, empty)
        raise SourceError(fault)

    def run(self, work: Mapping[K, Steps[T]]) -> dict[K, T | Fault]:
        """Take all through their steps side by side. One that is refused a command ends there."""
        results: dict[K, T | Fault] = {}
        replies: dict[K, Any] = dict.fromkeys(work)
        while replies:
            commands: dict[K, list[RedisCommand]] = {}
            for key, reply in replies.items():
                if fault := next((each for each in reply or () if isinstance(each, Fault)), None):
                    results[key] = fault
                    continue
                try:
                    commands[key] = work[key].send(reply)
                except StopIteration as end:
                    results[key] = end.value
            flat = iter(self.connect().send([each for some in commands.values() for each in some]))
            replies = {key: [next(flat) for _ in some] for key, some in commands.items()}
        return results

    def _count(self, queues: Mapping[str, Counted | None]) -> dict[str, Counted | Fault]:
        now = time.time()
        if fault := self.run({"": self.layout.prepare(now)})[""]:
            return dict.fromkeys(queues, fault)
        results: dict[str, Counted | Fault] = {}
        for part in _parts(queues):
            results |= self.run(
                {name: self.layout.count(name, now, last and last.kept) for name, last in part}
            )
        return results

    def _changed(self, empty: Mapping[str, Counted]) -> dict[str, Counted]:
        parts = _parts(empty)
        found = self.run({index: _any_new(part) for index, part in enumerate(parts)})
        return {name: last for index, new in found.items() if new for name, last in parts[index]}


def _any_new(queues: list[tuple[str, Counted]]) -> Steps[bool]:
    commands: list[RedisCommand] = []
    if keys := [key for _, last in queues for key in last.absent]:
        commands.append(("EXISTS", *keys))
    if streams := dict(last.stream for _, last in queues if last.stream):
        commands.append(("XREAD", "COUNT", 1, "STREAMS", *streams, *streams.values()))
    return any((yield commands))


def _parts(queues: Mapping[str, T]) -> list[list[tuple[str, T]]]:
    items = list(queues.items())
    return [items[start : start + TOGETHER] for start in range(0, len(items), TOGETHER)]
