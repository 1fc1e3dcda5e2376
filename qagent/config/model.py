"""A checked configuration: the lanes, and exactly what each one watches and runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from qagent.config.application_files import FileTrouble, NeededFile
from qagent.config.launch import Account as Account
from qagent.config.launch import Launch as Launch
from qagent.config.places import Places
from qagent.config.settings.notify import NotifySettings
from qagent.config.settings.origin import Origin as Origin
from qagent.config.settings.sections import (
    AgentSettings,
    AnyLaneSettings,
    ConsumerSettings,
    HttpSettings,
    MemorySettings,
    MetricsSettings,
    QueueSettings,
    ScheduleSettings,
)
from qagent.config.syntax.ini import RawSection
from qagent.config.syntax.patterns import matches_any
from qagent.core.lane_type import CONSUMER, SCHEDULE, LaneType
from qagent.core.scheduling.pauses import means
from qagent.text import Redactor


class Queue(NamedTuple):
    origin: Origin
    name: str

    @property
    def place(self) -> tuple[str, str]:
        """The same for two sections that reach one queue with other logins or timeouts."""
        return str(self.origin), self.name


class IgnoredQueues(NamedTuple):
    section: str  # broker or broker:NAME
    patterns: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class LaneSpec:
    """Two are equal if nothing about the lane differs."""

    name: str  # NAME or STORE/NAME
    short_name: str  # NAME
    section: str  # as in task:NAME
    store: str | None
    queues: tuple[Queue, ...]
    kind: str | None
    launch: Launch
    settings: AnyLaneSettings
    discovered: bool = field(default=False, compare=False)  # through a wildcard

    @property
    def type(self) -> LaneType:
        return self.settings.type

    @property
    def least(self) -> int:
        return self.settings.least if isinstance(self.settings, ConsumerSettings) else 0

    @property
    def takes_max(self) -> bool:
        """Not a schedule, nor a consumer with `processes`: `qagent set` can only lower those."""
        if isinstance(self.settings, ConsumerSettings):
            return self.settings.autoscaled
        return self.type is not SCHEDULE

    @property
    def most(self) -> int | None:
        """As its section gives it. `Config.cap` has the default."""
        if isinstance(self.settings, ConsumerSettings) and not self.settings.autoscaled:
            return self.least
        if isinstance(self.settings, ScheduleSettings):
            return None if self.settings.overlap == "allow" else 1
        return self.settings.max


@dataclass(frozen=True)
class Template:
    """One section in one store: all that its lanes have in common."""

    section: str
    launch: Launch
    settings: AnyLaneSettings

    def qualified(self, queue: str) -> str:
        """For the lane of a queue whose own name another lane has."""
        return f"{self.section.partition(':')[2]}:{queue}"

    def make(self, name: str, queues: tuple[Queue, ...], discovered: bool = False) -> LaneSpec:
        store = self.launch.store
        first = queues[0].name.lower() if queues else ""
        guess = next((kind for kind in ("publish", "sync") if first.startswith(kind)), None)
        given = self.settings.kind if isinstance(self.settings, QueueSettings) else None
        return LaneSpec(
            name=f"{store}/{name}" if store else name,
            short_name=name,
            section=self.section,
            store=store or None,
            queues=queues,
            kind=given or guess,
            launch=replace(self.launch, queues=tuple(queue.name for queue in queues)),
            settings=self.settings,
            discovered=discovered,
        )


@dataclass(frozen=True)
class Wildcard(Template):
    """The `queues` entries with *, ? or ! of one section in one store."""

    origin: Origin
    patterns: tuple[str, ...]
    exclusions: tuple[str, ...] = ()

    def matches(self, name: str) -> bool:
        patterns = (each for each in self.patterns if self.origin.may_match(each, name))
        return matches_any(name, patterns) and not matches_any(name, self.exclusions)

    def lane(self, queue: str, name: str | None = None) -> LaneSpec:
        return self.make(name or queue, (Queue(self.origin, queue),), discovered=True)


@dataclass(frozen=True)
class FailureStore:
    """A [failed:NAME] in one place, which several stores may share."""

    name: str
    origin: Origin | None  # None if its broker's section has an error
    queues: tuple[str, ...]  # names and patterns; none for Laravel's table
    stores: tuple[str | None, ...]
    lanes: tuple[str, ...]  # patterns
    transport: str | None

    def __str__(self) -> str:
        return f"[failed:{self.name}]" + (f" at {self.origin}" if self.origin else "")

    @property
    def layout(self) -> str:
        return str(getattr(self.origin, "layout", ""))

    def covers(self, lane: LaneSpec) -> bool:
        """Not a lane that works on the failed messages themselves."""
        if lane.type is SCHEDULE:
            return False
        named = any(matches_any(name, self.lanes) for name in (lane.name, lane.short_name))
        return lane.store in self.stores and named and not any(self.holds(*x) for x in lane.queues)

    def holds(self, origin: Origin, name: str) -> bool:
        """RQ's failed jobs lie beside the queue that the section names, not in it."""
        named = self.layout != "rq" and matches_any(name, self.queues)
        return named and str(origin) == str(self.origin)


@dataclass(frozen=True)
class Config:
    path: str
    agent: AgentSettings
    memory: MemorySettings
    http: HttpSettings
    metrics: MetricsSettings
    notify: NotifySettings = field(repr=False)
    places: Places
    stores: tuple[str, ...]
    regions: Mapping[str, str]  # by store
    default_store: str | None
    sections: tuple[str, ...]  # of lanes, in definition order
    lanes: Mapping[str, LaneSpec]
    wildcards: tuple[Wildcard, ...]
    warnings: tuple[str, ...]
    redact: Redactor
    written: tuple[RawSection, ...] = field(default=(), repr=False, compare=False)
    needed_files: tuple[NeededFile, ...] = ()
    file_troubles: tuple[FileTrouble, ...] = ()
    notes: tuple[str, ...] = ()  # for `check`: how something was read
    ignored: Mapping[Origin, IgnoredQueues] = field(default_factory=dict)  # of those with a broker
    failure_stores: tuple[FailureStore, ...] = ()
    set_max: tuple[tuple[str, int], ...] = ()  # patterns of lanes; the last that matches decides

    def ignores(self, origin: Origin, name: str) -> bool:
        if any(each.holds(origin, name) for each in self.failure_stores):
            return True
        return origin in self.ignored and matches_any(name, self.ignored[origin].patterns)

    def runs_here(self, schedule: ScheduleSettings) -> bool:
        return schedule.every_host or self.agent.fleet_member == 1

    def cap(self, lane: LaneSpec) -> int:
        """The most workers that `lane` may have, draining ones included."""
        for pattern, most in reversed(self.set_max):
            if means(pattern, lane.name, lane.short_name):
                return most if lane.takes_max else min(most, self._own_cap(lane))
        return self._own_cap(lane)

    def _own_cap(self, lane: LaneSpec) -> int:
        if lane.most is not None:
            return lane.most
        if lane.type is SCHEDULE:
            return self.agent.schedule_slots
        return self.agent.pool_size if lane.type is CONSUMER else self.agent.max_per_queue
