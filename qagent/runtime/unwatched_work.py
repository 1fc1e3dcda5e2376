"""Follows the work that no lane watches, to tell what merely passes through from what is left."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from qagent.config.model import Config, Origin, Queue
from qagent.runtime.lanes.lane import Lane
from qagent.runtime.problem import Problem, ProblemKind
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.sources import unwatched
from qagent.sources.listing import Backlog, Listing
from qagent.sources.unwatched import Unwatched

LOOK_INTERVAL, LOOK_REST = 1.0, 2e-3  # seconds: at least, and for each lane
LOGGED_AFTER = 60.0
PROBLEM_AFTER = 300.0
MOST_FACTS, MOST_LINES = 100, 5


class _Followed(NamedTuple):
    work: Unwatched
    moved_at: float  # or when it was first seen, or the lanes last had work where they look


class UnwatchedWork:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._listings: Mapping[Origin, Listing] = {}
        self._followed: dict[Queue, _Followed] = {}
        self._logged: set[Queue] = set()
        self._look_at = 0.0

    def tick(
        self, config: Config, listings: Mapping[Origin, Listing], lanes: Iterable[Lane], now: float
    ) -> None:
        if now < self._look_at and config is self._config:
            return
        self._look_at = now + max(LOOK_INTERVAL, LOOK_REST * len(config.lanes))
        if config is not self._config or listings != self._listings:
            self._config, self._listings = config, listings
            self._follow(unwatched.find(config, listings), now)
        self._excuse_neighbours(lanes, now)
        self._logged &= self._followed.keys()
        news = [
            work
            for work, moved_at in self._followed.values()
            if now - moved_at >= LOGGED_AFTER and work.queue not in self._logged
        ]
        self._logged.update(each.queue for each in news)
        for each in self._told(news):
            report(Message.UNWATCHED_WORK, each.text)

    @property
    def following(self) -> bool:
        return bool(self._followed)

    def problems(self, now: float) -> list[Problem]:
        return self._told([x.work for x in self._followed.values() if _is_problem(x, now)])

    def notes(self, now: float) -> list[Problem]:
        return self._told([x.work for x in self._followed.values() if not _is_problem(x, now)])

    def facts(self, now: float) -> list[dict[str, Any]]:
        return [
            unwatched.facts(self._config, each.work) | {"problem": _is_problem(each, now)}
            for each in list(self._followed.values())[:MOST_FACTS]
        ]

    def _follow(self, found: list[Unwatched], now: float) -> None:
        before, self._followed = self._followed, {}
        for work in found:
            last = before.get(work.queue)
            still = last and not _moved(last.work.backlog, work.backlog)
            self._followed[work.queue] = _Followed(work, last.moved_at if last and still else now)

    def _excuse_neighbours(self, lanes: Iterable[Lane], now: float) -> None:
        """An application that still has work under its own prefix has not moved to another."""
        elsewhere = [each for each in self._followed.values() if each.work.elsewhere]
        worked_at: dict[Origin, float] = {}
        for lane in lanes if elsewhere else ():
            last = lane.state.evidence.last_work(now)
            for queue in lane.spec.queues:
                worked_at[queue.origin] = max(last, worked_at.get(queue.origin, last))
        for work, moved_at in elsewhere:
            last = worked_at.get(work.home, moved_at)
            self._followed[work.queue] = _Followed(work, max(moved_at, last))

    def _told(self, found: list[Unwatched]) -> list[Problem]:
        problems = []
        for group in list(unwatched.grouped(found))[:MOST_LINES]:
            summary, advice = unwatched.summary(group), unwatched.advice(self._config, group)
            text, subject = f"{summary}; {advice}", str(group[0].queue.origin)
            problems.append(Problem(ProblemKind.UNWATCHED, text, subject=subject))
        return problems


def _moved(before: Backlog, after: Backlog) -> bool:
    return after.depth < before.depth or (after.oldest_age or 0) < (before.oldest_age or 0)


def _is_problem(followed: _Followed, now: float) -> bool:
    """In a vhost, the work may well be another application's."""
    return followed.work.queue.origin.lists_itself and now - followed.moved_at >= PROBLEM_AFTER
