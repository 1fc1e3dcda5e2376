"""The settings of the sections that make lanes."""

import signal
from dataclasses import dataclass
from datetime import tzinfo
from typing import ClassVar

from qagent.config.settings.declare import required, selector, setting, unset
from qagent.config.settings.sources import DEFAULT_SOURCE, SOURCE_NAME
from qagent.config.syntax import kinds as k
from qagent.config.syntax.cron import CRON, ZONE, CronCalendar
from qagent.core.lane_type import CONSUMER, SCHEDULE, TASK, LaneType


@dataclass(frozen=True)
class LaneSettings:
    """What every lane has."""

    type: ClassVar[LaneType]

    command: tuple[str, ...] = required(
        k.COMMAND, "Split like a shell's words and run without a shell. Takes placeholders.", ()
    )
    directory: str | None = unset(
        k.PATH, "The workers' working directory. Takes placeholders.", means="the agent's"
    )
    env: k.Env = setting(
        k.ENV, "", "Variables for the workers, over the store's. Values take placeholders."
    )
    env_file: str | None = unset(
        k.PATH,
        "A file of `NAME=value` lines, read with the configuration and by `qagent restart`. Values "
        "may use `${NAME}`. The store's `env` and the section's override it. The path takes "
        "`{store}`.",
    )
    restart_on: str | None = unset(
        k.PATH,
        "A link or a file. When it changes, the lane is restarted as by `qagent restart "
        "--rolling`. The path takes `{store}`.",
    )
    user: str | None = unset(
        k.NAME, "Run workers as this account, with its groups and `HOME`.", means="the agent's"
    )
    nice: int | None = unset(k.integer(-20, 19), "The workers' niceness.", means="the agent's")
    share_code: bool = setting(
        k.BOOLEAN,
        "no",
        "Start PHP workers as forks of one parent, so that they share their compiled code. Where "
        "that cannot work they start plainly, and `qagent check` says why.",
    )
    stores: tuple[str, ...] | None = selector(
        k.listed(k.NAME), "The stores or regions to run in.", means="all"
    )
    priority: int = setting(k.integer(-(10**9)), "0", "The tier. Higher goes first.")
    memory: int | None = unset(
        k.optional(k.POSITIVE_SIZE), "A worker's expected peak, with its children.", means="learned"
    )
    memory_limit: int | None = unset(
        k.SIZE_LIMIT, "A worker that grows past this, with its children, is killed."
    )
    max_hold: float | None = unset(
        k.DURATION,
        "How long one of its workers may be held still. Keep it well under a job's own timeout.",
        means="that of [memory]",
    )
    timeout: float | None = setting(
        k.TIME_LIMIT, "none", "A worker's longest life. It then gets `stop_signal`."
    )
    stop_signal: signal.Signals = setting(
        k.SIGNAL,
        "TERM",
        "Asks a worker to stop. It goes to the first process, then to any that outlive it.",
    )
    stop_group: bool = setting(
        k.BOOLEAN, "no", "Send `stop_signal` to all of a worker's processes at once."
    )
    repeat_stop: bool = setting(
        k.BOOLEAN,
        "no",
        "Repeat `stop_signal` until the worker exits, for workers that can lose it while they "
        "boot. Some take a second signal as an order to drop their job.",
    )
    success_codes: tuple[int, ...] = setting(k.EXIT_CODES, "0", "Exit codes that are no failure.")


@dataclass(frozen=True)
class QueueSettings(LaneSettings):
    """What tasks and consumers have in common."""

    queues: tuple[str, ...] | None = selector(
        k.listed(k.NAME),
        "The queues to watch. A task section has one lane for each. A consumer's share one lane, "
        "and keep their order. Each queue that a wildcard finds has its own.",
    )
    broker: str | None = selector(k.NAME, "The NAME of a `[broker:NAME]`.", means="the store's")
    source: str = setting(
        SOURCE_NAME,
        DEFAULT_SOURCE,
        "Where depths come from. A kind of broker, such as `rabbitmq`, stands for `broker`.",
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
    weight: float = setting(k.number(0.001, 1e6), "1", "The lane's ratio within its tier.")
    kind: str | None = unset(
        k.choice("publish", "sync"),
        "For `prefer`. Guessed from the start of the queue's name.",
        means="by name",
    )
    stuck_after: float | None = setting(
        k.TIME_LIMIT,
        "none",
        "Workers that take nothing for this long while work waits get `stop_signal`, then SIGKILL "
        "after `stop_timeout`, and are replaced. Set it above the longest job.",
    )
    late_after: float | None = setting(
        k.TIME_LIMIT,
        "none",
        "A message that has waited for longer is a problem. Where the source tells no age, it "
        "goes by how long work has waited with nothing taken.",
    )
    failure_limit: int = setting(
        k.integer(0),
        "3",
        "With more failures than this and no success, the lane is failing. Workers that fail "
        "together count once.",
    )
    failure_window: float = setting(k.INTERVAL, "60s", "How long a failure counts.")
    backoff_base: float = setting(
        k.INTERVAL,
        "1s",
        "The wait after a first failure. It doubles until a worker succeeds. A lane that has "
        "worked before waits this long only after failing for 10s.",
    )
    backoff_max: float = setting(k.INTERVAL, "30s", "The longest wait after a failure.")


@dataclass(frozen=True)
class TaskSettings(QueueSettings):
    """A command that handles one batch of one queue and exits."""

    type = TASK

    max: int | None = unset(
        k.integer(1), "Most workers at once in each lane.", means="max_per_queue"
    )
    stop_timeout: float | None = unset(
        k.DURATION,
        "How long a task may go on after its `timeout`, or into a shutdown, before SIGKILL. "
        "0 waits for ever.",
        means="10s after timeout, shutdown_timeout at shutdown",
    )


@dataclass(frozen=True)
class ConsumerSettings(QueueSettings):
    """A command that runs until it is told to stop: a fixed pool, or an autoscaled one."""

    type = CONSUMER

    processes: int | None = unset(
        k.integer(0, k.MAX_POOL_SIZE),
        "A fixed number of workers in each store. It needs no `queues`.",
        means="1, without min and max",
    )
    min: int | None = unset(
        k.integer(0, k.MAX_POOL_SIZE), "Fewest workers of an autoscaled lane.", means="0"
    )
    max: int | None = unset(
        k.integer(1, k.MAX_POOL_SIZE), "Most workers of an autoscaled lane.", means="pool_size"
    )
    healthy_after: float = setting(
        k.DURATION,
        "10s",
        "A worker that has run for this long counts as a success, and is replaced at once however "
        "it exits.",
    )
    strategy: str = setting(
        k.STRATEGY,
        "backlog",
        "How the size is chosen: `backlog`, `utilization`, `latency`, `fixed` (always `max`), or a "
        "plugin as `module:callable`.",
    )
    target: float = setting(
        k.number(0.01, 1), "0.7", "For `utilization`: the part of the workers that should be busy."
    )
    scale_up_threshold: float | None = unset(
        k.number(0, 1), "For `utilization`, in place of `target`: grow above this busy part."
    )
    scale_down_threshold: float | None = unset(
        k.number(0, 1), "With `scale_up_threshold`: shrink below this busy part."
    )
    target_wait: float | None = unset(
        k.INTERVAL, "For `latency`: the longest that a message should wait in its queue."
    )
    smoothing_window: float = setting(
        k.DURATION, "30s", "The time over which measurements are averaged. 0 uses the latest."
    )
    scale_up_cooldown: float | None = unset(
        k.DURATION,
        "Least time before growing again. Without this or `scale_up_step`, `backlog` and `latency` "
        "grow straight to the need, once a message has waited for 2s.",
        means="30s, if growing by steps",
    )
    scale_down_cooldown: float | None = unset(
        k.DURATION,
        "Least time before shrinking again. Without this or `scale_down_step`, `backlog` and "
        "`latency` keep an idle worker for 10s to two minutes, by what its start costs.",
        means="300s, if shrinking by steps",
    )
    scale_up_step: int | None = unset(
        k.integer(1), "Most workers added in one decision.", means="2, if growing by steps"
    )
    scale_down_step: int | None = unset(
        k.integer(1), "Most workers removed in one decision.", means="1, if shrinking by steps"
    )
    stop_timeout: float = setting(
        k.DURATION,
        "30s",
        "How long a consumer may go on after `stop_signal`, at shutdown or `timeout`, before "
        "SIGKILL. 0 waits for ever. At other times, only one that is known to have no job "
        "is killed.",
    )

    @property
    def autoscaled(self) -> bool:
        return self.min is not None or self.max is not None

    @property
    def least(self) -> int:
        if self.autoscaled:
            return self.min or 0
        return 1 if self.processes is None else self.processes


@dataclass(frozen=True)
class ScheduleSettings(LaneSettings):
    """A command that runs at set times. A run lasts until the last of its processes has ended."""

    type = SCHEDULE

    cron: str = required(
        CRON,
        "When it runs: minute, hour, day, month and weekday as in a crontab, or `@hourly`, "
        "`@daily`, `@weekly`, `@monthly` or `@yearly`.",
        "",
    )
    timezone: tzinfo | None = unset(
        ZONE, "The zone of those times, such as `Europe/Berlin`.", means="the host's"
    )
    overlap: str = setting(
        k.choice("skip", "wait", "allow"),
        "skip",
        "What becomes of a run that is due while the one before it is still going.",
    )
    every_host: bool = setting(
        k.BOOLEAN, "no", "In a fleet, run it on each agent, and not only on `fleet_member = 1`."
    )
    catch_up: float = setting(
        k.DURATION,
        "1h",
        "The last run that a stop or a pause has missed is made up, if it was due this recently.",
    )
    late_after: float | None = setting(
        k.TIME_LIMIT, "1m", "A run that has waited longer than this to start is a problem."
    )
    stop_timeout: float | None = unset(
        k.DURATION,
        "How long a run may go on after its `timeout`, or into a shutdown, before SIGKILL. "
        "0 waits for ever.",
        means="10s after timeout, shutdown_timeout at shutdown",
    )

    @property
    def calendar(self) -> CronCalendar:
        return CronCalendar(self.cron, self.timezone)


AnyLaneSettings = TaskSettings | ConsumerSettings | ScheduleSettings
