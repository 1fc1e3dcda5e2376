"""A worker's events descriptor."""

from collections.abc import Callable

from qagent.core.carried import Carried
from qagent.core.events import MAX_LINE, Event, parse_event
from qagent.core.rate_limit import RateLimit
from qagent.host import clock
from qagent.host.processes.lines import Lines, Overlong
from qagent.host.processes.pipes import CHUNK

EVENTS_PER_SECOND = 10_000  # from one worker, and from all of them together
ASSURED_PER_SECOND = 1_000  # from each worker, however much the others send
_SHORTEST = len(b'{"event":"alive"}\n')
_TYPICAL = 128
_ONE_READ = CHUNK // _SHORTEST


def event_limit() -> RateLimit:
    """Enough is kept in hand for what a full pipe holds when its worker exits."""
    return RateLimit(EVENTS_PER_SECOND, 4 * _ONE_READ)


class EventReader:
    """A worker that reports faster than the limit is made to wait, so no real event is lost."""

    _lines: Carried[Lines]

    def __init__(self, on_event: Callable[[Event, float], None], shared: RateLimit) -> None:
        self._on_event = on_event
        self._shared = shared
        self._lines = Lines(MAX_LINE)
        self._rate_limit = event_limit()
        self._assured_at = 0.0  # when it has waited out its last read

    def close(self) -> None:
        if last := self._lines.finish():
            self._pass_on(last, 0)

    def busy(self) -> bool:
        now = clock.now()
        crowded = self._shared.left(now) < _ONE_READ and now < self._assured_at
        return crowded or self._rate_limit.left(now) < 3 * _ONE_READ

    def take(self, data: bytes) -> None:
        self._pass_on(self._lines.feed(data), len(data))

    def _pass_on(self, read: list[bytes | Overlong], size: int) -> None:
        now = clock.now()
        lines = [line for line in read if isinstance(line, bytes) and len(line) >= _SHORTEST - 1]
        allowed = self._rate_limit.take(max(len(lines), size // _TYPICAL), now)
        self._shared.take(allowed, now)
        self._assured_at = now + allowed / ASSURED_PER_SECOND
        for line in lines[:allowed]:
            if event := parse_event(line):
                self._on_event(event, now)
