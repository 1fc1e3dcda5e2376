"""Every setting, declared once. Parsing, checks, the reference and the man page derive from it."""

import signal
from dataclasses import dataclass
from typing import NamedTuple

from qagent.config import address
from qagent.config import kinds as k
from qagent.config.declare import required, setting, unset
from qagent.core.model import Prefer


@dataclass(frozen=True)
class AgentSettings:
    """The pool, and how it is shared."""

    pool_size: int = setting(
        k.POOL_SIZE, "5", "Hard cap on workers, draining ones included. `auto` is cores + 1."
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
    max_runtime: float | None = setting(
        k.TIME_LIMIT, "none", "Stop starting workers after this long, drain, and exit 0."
    )
    timer_runtime: float = setting(
        k.DURATION, "59s", "A run started by the timer ends at its first idle moment after this."
    )
    shutdown_timeout: float = setting(
        k.DURATION, "300s", "How long a drain may take before SIGKILL. 0 waits for ever."
    )
    stats_interval: float | None = setting(
        k.TIME_LIMIT, "60s", "How often statistics are logged. 0 logs them at exit only."
    )


@dataclass(frozen=True)
class MemorySettings:
    """When there is enough memory to start a worker."""

    enabled: bool = setting(k.BOOLEAN, "yes", "Whether starts wait for memory.")
    free_buffer: int = setting(k.SIZE, "750M", "Memory kept free on the host.")
    read_timeout: float = setting(
        k.INTERVAL, "5s", "Memory that takes longer than this to read counts as unreadable."
    )
    ignore_read_failure: bool = setting(
        k.BOOLEAN, "no", "Unreadable memory stops starts. With `yes` it counts as enough."
    )
    max_growth: float = setting(
        k.number(0, 100_000, "%"),
        "50",
        "Percent of its own settled size by which the agent may grow before it drains and "
        "exits 75. 0 turns the check off.",
    )


@dataclass(frozen=True)
class BrokerSettings:
    """A RabbitMQ broker. `[broker]` is the one that lanes use unless they name another."""

    url: address.Url | None = unset(
        address.AMQP_URL,
        "`amqp://USER:PASSWORD@HOST:PORT/VHOST`, percent-encoded. Stands in for `hosts` and "
        "`port`; `vhost`, `user` and the password keys override its parts.",
    )
    hosts: tuple[address.Host, ...] = setting(
        address.HOSTS, "127.0.0.1", "`HOST` or `HOST:PORT` of each node. They are tried in turn."
    )
    port: int | None = unset(k.integer(1, 65535), "For hosts that name no port.", means="5672")
    vhost: str | None = unset(k.NAME, "Taken as written, with no percent-decoding.", means="/")
    user: str | None = unset(k.NAME, "The account on the broker.", means="guest")
    password: str | None = unset(k.SECRET, "Taken as written, quotes included.", means="guest")
    password_file: str | None = unset(
        k.PATH, "A file whose first line is the password, or the name of a systemd credential."
    )


@dataclass(frozen=True)
class StoreSettings:
    """A tenant. Each task and consumer section runs once in each store."""

    vhost: str | None = unset(k.NAME, "Where this store's queues are.", means="the broker's")
    broker: str | None = unset(k.NAME, "The NAME of a `[broker:NAME]`.", means="[broker]")
    region: str | None = unset(
        k.NAME, "A name by which `stores` can select several. Workers get it as `QAGENT_REGION`."
    )
    env: k.Env = setting(k.ENV, "", "Variables for this store's workers.")


@dataclass(frozen=True)
class LaneSettings:
    """What tasks and consumers have in common."""

    command: tuple[str, ...] = required(
        k.COMMAND, "Split like a shell's words and run without a shell. Takes placeholders."
    )
    directory: str | None = unset(
        k.PATH, "The workers' working directory. Takes placeholders.", means="the agent's"
    )
    env: k.Env = setting(
        k.ENV, "", "Variables for the workers, over the store's. Values take placeholders."
    )
    env_file: str | None = unset(
        k.PATH,
        "A file of `NAME=value` lines, read with the configuration. The store's `env` and the "
        "section's override it. The path takes `{store}`.",
    )
    user: str | None = unset(
        k.NAME, "Run workers as this account, with its groups and `HOME`.", means="the agent's"
    )
    nice: int | None = unset(k.integer(-20, 19), "The workers' niceness.", means="the agent's")
    queues: tuple[str, ...] | None = unset(
        k.listed(k.NAME), "The queues to watch. A task section has one lane for each."
    )
    stores: tuple[str, ...] | None = unset(
        k.listed(k.NAME), "The stores or regions to run in.", means="all"
    )
    broker: str | None = unset(k.NAME, "The NAME of a `[broker:NAME]`.", means="the store's")
    source: str = setting(
        k.choice("rabbitmq", "directory", "command"), "rabbitmq", "Where depths come from."
    )
    spool: str | None = unset(
        k.PATH,
        "For `source = directory`: the depth is the number of files in `spool`/QUEUE whose names "
        "do not start with a dot. Takes `{store}`.",
    )
    depth_command: tuple[str, ...] | None = unset(
        k.COMMAND, "For `source = command`: prints the depth. It runs as the workers do."
    )
    batch_size: int = setting(k.integer(1), "1", "Messages that one worker accounts for.")
    priority: int = setting(k.integer(-(10**9)), "0", "The tier. Higher goes first.")
    weight: float = setting(k.number(0.001, 1e6), "1", "The lane's ratio within its tier.")
    kind: str | None = unset(
        k.choice("publish", "sync"),
        "For `prefer`. Guessed from the start of the queue's name.",
        means="by name",
    )
    timeout: float | None = setting(
        k.TIME_LIMIT, "none", "A worker's longest life. It then gets `stop_signal`."
    )
    stop_signal: signal.Signals = setting(
        k.SIGNAL, "TERM", "Asks a worker to stop. It goes to the first process only."
    )
    success_codes: tuple[int, ...] = setting(k.EXIT_CODES, "0", "Exit codes that are no failure.")
    failure_limit: int = setting(
        k.integer(0), "3", "With more failures than this in the window, the lane is failing."
    )
    failure_window: float = setting(k.INTERVAL, "60s", "How long a failure counts.")
    backoff_base: float = setting(
        k.INTERVAL, "1s", "The wait after a first failure. It doubles with each one."
    )
    backoff_max: float = setting(k.INTERVAL, "30s", "The longest wait after a failure.")


@dataclass(frozen=True)
class TaskSettings(LaneSettings):
    """A command that handles one batch of one queue and exits."""

    max: int | None = unset(
        k.integer(1), "Most workers at once in each lane.", means="max_per_queue"
    )
    stop_timeout: float | None = unset(
        k.DURATION,
        "How long a task may go on after its `timeout`, or into a shutdown, before SIGKILL. "
        "0 waits for ever.",
        means="10s after timeout, shutdown_timeout at shutdown",
    )


class SectionType(NamedTuple):
    settings: type
    plain: bool  # may be written [kind]
    named: bool  # may be written [kind:NAME]


SECTIONS = {
    "agent": SectionType(AgentSettings, plain=True, named=False),
    "memory": SectionType(MemorySettings, plain=True, named=False),
    "broker": SectionType(BrokerSettings, plain=True, named=True),
    "store": SectionType(StoreSettings, plain=False, named=True),
    "task": SectionType(TaskSettings, plain=False, named=True),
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
