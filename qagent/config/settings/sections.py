"""Every setting, declared once. Parsing, checks, the reference and the man page derive from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from qagent.config.settings.broker_keys import BrokerSettings
from qagent.config.settings.broker_keys import StoreSettings as StoreSettings
from qagent.config.settings.declare import declarations, setting, unset
from qagent.config.settings.failed import FailedSettings
from qagent.config.settings.lanes import AnyLaneSettings as AnyLaneSettings
from qagent.config.settings.lanes import ConsumerSettings as ConsumerSettings
from qagent.config.settings.lanes import LaneSettings as LaneSettings
from qagent.config.settings.lanes import QueueSettings as QueueSettings
from qagent.config.settings.lanes import ScheduleSettings as ScheduleSettings
from qagent.config.settings.lanes import TaskSettings as TaskSettings
from qagent.config.settings.notify import NotifySettings
from qagent.config.syntax import address
from qagent.config.syntax import kinds as k
from qagent.core.scheduling.model import Prefer


@dataclass(frozen=True)
class AgentSettings:
    """How many workers may run, and how the lanes share those slots."""

    pool_size: int = setting(
        k.POOL_SIZE,
        "5",
        "The most workers at once, of all tasks and consumers. Each uses one slot until it has "
        "exited, even after it was asked to stop. `auto` is the number of cores plus 1.",
    )
    spare_slots: int = setting(
        k.integer(0, k.MAX_POOL_SIZE),
        "0",
        "Slots that are kept for lanes with no worker, so that long jobs in some queues cannot "
        "block the others.",
    )
    schedule_slots: int = setting(
        k.integer(1, k.MAX_POOL_SIZE),
        "4",
        "The most runs of schedules at once. They do not count towards `pool_size`.",
    )
    max_per_queue: int = setting(
        k.integer(1),
        "10",
        "The most workers at once in a task lane, unless its section sets `max`.",
    )
    share: str = setting(
        k.choice("weighted", "ordered"),
        "weighted",
        "How lanes of equal priority share the slots. `weighted` divides them by backlog times "
        "`weight`. `ordered` gives each lane all that it wants, in the order of the file.",
    )
    prefer: Prefer = setting(
        k.PREFER,
        "none",
        "Lanes that match more of these modes get slots first: `publish` (2), `sync` (4), `big` "
        "(8), `small` (16), `default-store` (32), `fast` (64), `slow` (128). With `only` (256), a "
        "task lane that matches none does not run. Give the names or the sum of the numbers: "
        "`publish, big` is 10.",
    )
    big_queue_batches: int = setting(
        k.integer(0),
        "100",
        "For `prefer`: a queue with more batches waiting than this is `big`. Any other is `small`.",
    )
    default_store: str | None = unset(
        k.NAME, "The store that `prefer = default-store` favours.", means="the first"
    )
    max_wait: float = setting(
        k.DURATION,
        "10s",
        "A lane that has had messages but no worker for this long gets a slot before lanes of "
        "higher priority.",
    )
    spawn_interval: float = setting(
        k.DURATION, "0", "The shortest time between the starts of two workers."
    )
    poll_interval: float = setting(
        k.INTERVAL,
        "250ms",
        "How often the queues are read. With many queues, each is read less often.",
    )
    autoscaler_interval: float = setting(
        k.INTERVAL,
        "10s",
        "How often the `utilization` strategy and plugins are called. It is also the shortest "
        "time between two scaling steps, and between two moves of busy workers' slots to another "
        "lane. If it is below 2s, a consumer grows when a message has waited for this long, "
        "instead of 2s.",
    )
    max_runtime: float | None = setting(
        k.TIME_LIMIT,
        "none",
        "After this long, the agent starts no more workers, lets the running ones finish, and "
        "exits 0.",
    )
    timer_runtime: float = setting(
        k.DURATION,
        "59s",
        "When the timer has started the agent, it exits after this long, as soon as it is idle. "
        "While it is busy, it logs its statistics and reads its configuration again at this "
        "interval.",
    )
    shutdown_timeout: float = setting(
        k.DURATION,
        "300s",
        "When the agent stops, how long its workers have to finish. They then get SIGKILL. 0 "
        "means no limit.",
    )
    stats_interval: float | None = setting(
        k.TIME_LIMIT,
        "60s",
        "How often statistics are logged. 0 logs them only when the agent exits.",
    )
    fleet_size: int = setting(
        k.integer(1, 100),
        "1",
        "How many agents serve the same queues. With this, only one of them starts a worker for a "
        "small backlog.",
    )
    fleet_member: int = setting(
        k.integer(1, 100), "1", "This agent's own number, from 1 to `fleet_size`."
    )
    settings_plugin: str | None = unset(
        k.optional(k.PLUGIN),
        "A `module:callable` that may change scheduling settings while the agent runs.",
    )
    socket: str | None = unset(k.PATH, "The control socket.", means="see Places")
    state_directory: str | None = unset(
        k.PATH,
        "Where the agent stores workers' memory sizes, pauses, notices, and the last runs of "
        "schedules.",
        means="see Places",
    )


@dataclass(frozen=True)
class MemorySettings:
    """When there is enough memory to start a worker."""

    enabled: bool = setting(
        k.BOOLEAN, "yes", "Whether a worker starts only when there is enough memory for it."
    )
    free_buffer: int | None = setting(
        k.SIZE_OR_AUTO,
        "auto",
        "Memory to keep free for other services. With a size, no worker starts if less would be "
        "free. `auto` is 750M, or a quarter of RAM if that is less, and shrinks when other "
        "services leave little. With `auto`, a lane's minimum and its first worker may use the "
        "buffer.",
    )
    max_hold: float = setting(
        k.DURATION,
        "60s",
        "When memory is about to run out, qagent holds (freezes) growing workers instead of "
        "killing them. This is how long a worker may be held. It is held for longer only while "
        "other large jobs keep finishing. 0 turns holding off.",
    )
    read_timeout: float = setting(
        k.INTERVAL,
        "5s",
        "If reading the host's free memory takes longer than this, the read has failed.",
    )
    ignore_read_failure: bool = setting(
        k.BOOLEAN,
        "no",
        "What happens if free memory cannot be read. With `no`, no worker starts. With `yes`, "
        "workers start as if there were enough.",
    )
    max_growth: float = setting(
        k.number(0, 100_000, "%"),
        "50",
        "A guard against leaks in the agent itself. If it grows by this many percent over its "
        "usual size, it replaces itself as in `qagent upgrade`, and its workers keep running. 0 "
        "turns the check off.",
    )
    pool_budget: int | None = unset(
        k.SIZE_LIMIT,
        "A memory limit for the whole pool. Each worker without a `memory_limit` is limited to "
        "this divided by `pool_size`: 4G with 8 slots gives 512M each. "
        "It does not apply to schedules.",
    )


@dataclass(frozen=True)
class HttpSettings:
    """Health at `/`, Prometheus metrics at `/metrics`, and a live page at `/ui`."""

    listen: address.Host | None = unset(
        address.LISTEN,
        "`PORT` for loopback, or `ADDRESS:PORT`. `0.0.0.0:PORT` is open to the network, with no "
        "authentication.",
        means="off",
    )
    ui: bool = setting(k.BOOLEAN, "yes", "Whether to serve the read-only page at `/ui`.")


@dataclass(frozen=True)
class MetricsSettings:
    """The metrics that come from workers' events."""

    messages: bool = setting(k.BOOLEAN, "yes", "Whether to keep the `messenger_*` metrics.")
    message_classes: tuple[str, ...] | None = unset(
        k.listed(k.NAME),
        "Globs for the message classes that get a label of their own. All others count as `other`.",
        means="all",
    )
    duration_buckets: tuple[float, ...] = setting(
        k.BUCKETS,
        "0.01, 0.05, 0.1, 0.5, 1, 5, 10, 30, 60",
        "Upper bounds for the histogram of message durations.",
    )


@dataclass(frozen=True)
class SectionType:
    settings: type
    plain: bool  # may be written [kind]
    named: bool  # may be written [kind:NAME]

    @cached_property
    def keys(self) -> dict[str, k.Kind[Any]]:
        return {key: each.kind for key, each in declarations(self.settings).items()}


SECTIONS = {
    "agent": SectionType(AgentSettings, plain=True, named=False),
    "memory": SectionType(MemorySettings, plain=True, named=False),
    "broker": SectionType(BrokerSettings, plain=True, named=True),
    "store": SectionType(StoreSettings, plain=False, named=True),
    "task": SectionType(TaskSettings, plain=False, named=True),
    "consumer": SectionType(ConsumerSettings, plain=False, named=True),
    "schedule": SectionType(ScheduleSettings, plain=False, named=True),
    "failed": SectionType(FailedSettings, plain=False, named=True),
    "notify": SectionType(NotifySettings, plain=True, named=False),
    "http": SectionType(HttpSettings, plain=True, named=False),
    "metrics": SectionType(MetricsSettings, plain=True, named=False),
}


class Override(NamedTuple):
    section: str
    key: str
    unit: str = ""  # of a bare number, where it is not the key's own


# Spryker's names. They override the files.
ENVIRONMENT = {
    "RESOURCE_AWARE_QUEUE_WORKER_ENABLED": Override("memory", "enabled"),
    "QUEUE_WORKER_MAX_PROCESSES": Override("agent", "pool_size"),
    "QUEUE_WORKER_MAX_THRESHOLD_SECONDS": Override("agent", "max_runtime"),
    "QUEUE_WORKER_INTERVAL_MILLISECONDS": Override("agent", "spawn_interval", "ms"),
    "QUEUE_WORKER_FREE_MEMORY_BUFFER": Override("memory", "free_buffer"),
    "QUEUE_WORKER_MEMORY_READ_PROCESS_TIMEOUT": Override("memory", "read_timeout"),
}
