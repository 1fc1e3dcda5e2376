"""RQ: a list of ids, and sorted sets of the scheduled and the started jobs."""

from qagent.sources.redis.layouts.layout import Counted, RedisLayout, Steps, age, epoch, timed
from qagent.sources.source import Figures


class RqLists(RedisLayout):
    _suspended = False

    def keys(self, queue: str) -> tuple[str, ...]:
        return f"rq:wip:{queue}", f"rq:scheduled:{queue}", f"rq:queue:{queue}"

    def prepare(self, now: float) -> Steps[None]:
        (self._suspended,) = yield [("EXISTS", "rq:suspended")]

    def count(self, queue: str, now: float, kept: None) -> Steps[Counted]:
        keys = started_key, scheduled_key, ready_key = self.keys(queue)
        sizes = yield [("ZCARD", started_key), ("ZCARD", scheduled_key), ("LLEN", ready_key)]
        absent = tuple(key for key, size in zip(keys, sizes, strict=True) if not size)
        if not any(sizes):
            return Counted(0, Figures(0, 0), absent)
        scheduled = yield from timed(scheduled_key, sizes[1], now)
        expired, cleaned, ready, first = yield [
            ("ZCOUNT", started_key, 0, now),
            ("EXISTS", f"rq:clean_registries:{queue}"),  # while it does, no worker looks at those
            ("LLEN", ready_key),
            ("LINDEX", ready_key, 0),
        ]
        abandoned = 0 if cleaned else expired
        figures = Figures(max(sizes[0] - abandoned, 0), scheduled.later)
        if self._suspended:
            return Counted(0, figures, absent)
        (sent,) = (yield [("HGET", b"rq:job:" + first, "enqueued_at")]) if first else [None]
        oldest = age(now, epoch(sent and sent.decode(errors="replace")), scheduled.since)
        return Counted(
            ready + scheduled.due + abandoned, figures._replace(oldest_age=oldest), absent
        )
