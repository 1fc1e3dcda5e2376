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
    """The pool, and how it is shared."""

    pool_size: int = setting(
        k.POOL_SIZE, "5", "Hard cap on workers, draining ones included. `auto` is cores + 1."
    )
    spare_slots: int = setting(
        k.integer(0, k.MAX_POOL_SIZE),
        "0",
        "Slots that only a lane's first worker may take, so that long jobs cannot shut short ones "
        "out.",
    )
    schedule_slots: int = setting(
        k.integer(1, k.MAX_POOL_SIZE), "4", "Most runs of schedules at once, on top of `pool_size`."
    )
    max_per_queue: int = setting(
        k.integer(1), "10", "Most workers at once in a task lane, unless its section sets `max`."
    )
    share: str = setting(
        k.choice("weighted", "ordered"),
        "weighted",
        "How lanes of equal rank share slots: by depth times `weight`, or in definition order.",
    )
    prefer: Prefer = setting(
        k.PREFER,
        "none",
        "Lanes that match more of these modes go first: `publish` (2), `sync` (4), `big` (8), "
        "`small` (16), `default-store` (32), `fast` (64), `slow` (128). With `only` (256), a task "
        "lane that matches none does not run. Give names or their sum.",
    )
    big_queue_batches: int = setting(
        k.integer(0), "100", "A queue with more batches than this is `big`; any other is `small`."
    )
    default_store: str | None = unset(
        k.NAME, "The store that `prefer = default-store` favours.", means="the first"
    )
    max_wait: float = setting(
        k.DURATION, "10s", "A lane that has had work and no worker for this long goes first."
    )
    spawn_interval: float = setting(k.DURATION, "0", "Least time between two starts.")
    poll_interval: float = setting(
        k.INTERVAL, "250ms", "How often depths are read. Stretched when there are many queues."
    )
    autoscaler_interval: float = setting(
        k.INTERVAL,
        "10s",
        "How often `utilization` and strategy plugins are asked, and the least time between two "
        "steps or two moves of busy workers. Below 2s, it also makes consumers grow that soon.",
    )
    max_runtime: float | None = setting(
        k.TIME_LIMIT, "none", "Stop starting workers after this long, drain, and exit 0."
    )
    timer_runtime: float = setting(
        k.DURATION,
        "59s",
        "After this long, a run started by the timer ends once that costs nothing. Until then it "
        "logs its statistics and reads its files again this often.",
    )
    shutdown_timeout: float = setting(
        k.DURATION, "300s", "How long a drain may take before SIGKILL. 0 waits for ever."
    )
    stats_interval: float | None = setting(
        k.TIME_LIMIT, "60s", "How often statistics are logged. 0 logs them at exit only."
    )
    fleet_size: int = setting(
        k.integer(1, 100),
        "1",
        "How many agents serve the same queues. They then leave a small backlog to one of them.",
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
        k.PATH, "Where learned peaks, pauses and last runs are kept.", means="see Places"
    )


@dataclass(frozen=True)
class MemorySettings:
    """When there is enough memory to start a worker."""

    enabled: bool = setting(k.BOOLEAN, "yes", "Whether starts wait for memory.")
    free_buffer: int | None = setting(
        k.SIZE_OR_AUTO,
        "auto",
        "Memory kept free on the host. No worker starts below a size. `auto` is 750M, or a quarter "
        "of RAM if that is less; it shrinks on a crowded host, and only limits the pool's growth.",
    )
    max_hold: float = setting(
        k.DURATION,
        "60s",
        "How long a worker that the host cannot bear is held still, unless large jobs keep ending "
        "ahead of it. 0 turns holding off.",
    )
    read_timeout: float = setting(
        k.INTERVAL, "5s", "Memory that takes longer than this to read counts as unreadable."
    )
    ignore_read_failure: bool = setting(
        k.BOOLEAN, "no", "Unreadable memory stops starts. With `yes` it counts as enough."
    )
    max_growth: float = setting(
        k.number(0, 100_000, "%"),
        "50",
        "Percent of its own settled size by which the agent may grow before it replaces "
        "its program in place, as `qagent upgrade` does. 0 turns the check off.",
    )
    pool_budget: int | None = unset(
        k.SIZE_LIMIT,
        "Each worker is limited to this divided by `pool_size`, unless it has a `memory_limit`.",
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
        "Globs for the classes that get a label of their own. The rest count as `other`.",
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
