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
    """The keys that tasks, consumers and schedules all have."""

    type: ClassVar[LaneType]

    command: tuple[str, ...] = required(
        k.COMMAND,
        "The worker's command. It is split into words as by a shell, but runs without a shell. It "
        "may use placeholders; see Commands.",
        (),
    )
    directory: str | None = unset(
        k.PATH, "The workers' working directory. It may use placeholders.", means="the agent's"
    )
    env: k.Env = setting(
        k.ENV,
        "",
        "Variables for the workers, one `NAME=value` on each line. They override the store's. "
        "Values may use placeholders.",
    )
    env_file: str | None = unset(
        k.PATH,
        "A file of variables for the workers; see Variables. It is read with the configuration, "
        "and again by `qagent restart`. The `env` of the store and of this section override it. "
        "The path may use `{store}`.",
    )
    restart_on: str | None = unset(
        k.PATH,
        "A link or a file. When it changes, the lane is restarted as by `qagent restart "
        "--rolling`. The path may use `{store}`.",
    )
    user: str | None = unset(
        k.NAME, "Run workers as this account, with its groups and `HOME`.", means="the agent's"
    )
    nice: int | None = unset(k.integer(-20, 19), "The workers' nice value.", means="the agent's")
    share_code: bool = setting(
        k.BOOLEAN,
        "no",
        "Start PHP workers as forks of one parent, so that they share their compiled code. Where "
        "that cannot work, they start in the normal way, and `qagent check` says why.",
    )
    stores: tuple[str, ...] | None = selector(
        k.listed(k.NAME), "The stores or regions to run in.", means="all"
    )
    priority: int = setting(
        k.integer(-(10**9)), "0", "Lanes with a higher number get free slots first."
    )
    memory: int | None = unset(
        k.optional(k.POSITIVE_SIZE),
        "The peak memory that you expect of one worker, with its child processes. qagent reserves "
        "at least this much for each worker.",
        means="learned",
    )
    memory_limit: int | None = unset(
        k.SIZE_LIMIT,
        "A worker that uses more memory than this, with its child processes, is killed.",
    )
    max_hold: float | None = unset(
        k.DURATION,
        "Overrides `max_hold` of `[memory]` for this section's workers. Keep it well below a "
        "job's own timeout.",
        means="that of [memory]",
    )
    timeout: float | None = setting(
        k.TIME_LIMIT,
        "none",
        "The longest time that a worker may run. It then gets `stop_signal`. This limits the "
        "process, not one job.",
    )
    stop_signal: signal.Signals = setting(
        k.SIGNAL,
        "TERM",
        "The signal that asks a worker to stop. It goes to the worker's main process, and then to "
        "any child processes that outlive it.",
    )
    stop_group: bool = setting(
        k.BOOLEAN, "no", "Send `stop_signal` to all of a worker's processes at once."
    )
    repeat_stop: bool = setting(
        k.BOOLEAN,
        "no",
        "Repeat `stop_signal` until the worker exits. This is for workers that can miss the "
        "signal while they boot. Take care: some workers abandon their job at a second signal.",
    )
    success_codes: tuple[int, ...] = setting(
        k.EXIT_CODES, "0", "The exit codes that count as success."
    )


@dataclass(frozen=True)
class QueueSettings(LaneSettings):
    """The keys that both tasks and consumers have."""

    queues: tuple[str, ...] | None = selector(
        k.listed(k.NAME),
        "The queues to watch; see also Wildcards. A task section has one lane for each queue. A "
        "consumer has one lane for all its queues, which keep their order. Each queue that a "
        "wildcard finds has a lane of its own.",
    )
    broker: str | None = selector(k.NAME, "The NAME of a `[broker:NAME]`.", means="the store's")
    source: str = setting(
        SOURCE_NAME,
        DEFAULT_SOURCE,
        "Where the number of waiting messages (the depth) comes from. A kind of broker, such as "
        "`rabbitmq`, means the same as `broker`.",
    )
    spool: str | None = unset(
        k.PATH,
        "For `source = directory`: the directory that has one subdirectory for each queue. Each "
        "file in that is a message, unless its name starts with a dot. The path may use "
        "`{store}`.",
    )
    depth_command: tuple[str, ...] | None = unset(
        k.COMMAND,
        "For `source = command`: a command that prints the number of waiting messages. It has the "
        "workers' account, directory and environment.",
    )
    batch_size: int = setting(
        k.integer(1),
        "1",
        "The number of waiting messages for each worker. With 500, a backlog of 1,200 asks for "
        "three workers.",
    )
    weight: float = setting(
        k.number(0.001, 1e6),
        "1",
        "The lane's share of a full pool, among lanes of the same `priority`. With equal "
        "backlogs, a lane of weight 2 gets twice as many slots as a lane of weight 1.",
    )
    kind: str | None = unset(
        k.choice("publish", "sync"),
        "Which of these modes of `prefer` the lane matches. By default, the one that the queue's "
        "name starts with.",
        means="by name",
    )
    stuck_after: float | None = setting(
        k.TIME_LIMIT,
        "none",
        "If messages wait and the lane's workers take none for this long, the workers are "
        "replaced. They get `stop_signal`, and SIGKILL after `stop_timeout`. Set it above the "
        "longest job.",
    )
    late_after: float | None = setting(
        k.TIME_LIMIT,
        "none",
        "Report a problem when a message has waited for longer than this. If the source does not "
        "give a message's age, as on RabbitMQ, this is how long messages may wait with none "
        "taken.",
    )
    failure_limit: int = setting(
        k.integer(0),
        "3",
        "The lane is `failing` when more workers than this have failed, and none has succeeded. "
        "Workers that fail together count once.",
    )
    failure_window: float = setting(
        k.INTERVAL, "60s", "How long a failure counts towards `failure_limit`."
    )
    backoff_base: float = setting(
        k.INTERVAL,
        "1s",
        "The wait before the next start, after a first failure. It doubles with each failure, "
        "until a worker succeeds. A lane that has worked before waits less during its first 10s "
        "of failures.",
    )
    backoff_max: float = setting(k.INTERVAL, "30s", "The longest wait after a failure.")


@dataclass(frozen=True)
class TaskSettings(QueueSettings):
    """A command that handles one batch of one queue and exits."""

    type = TASK

    max: int | None = unset(
        k.integer(1), "The most workers at once in each lane.", means="max_per_queue"
    )
    stop_timeout: float | None = unset(
        k.DURATION,
        "How long a task may keep running after its `timeout`, or after the agent begins to stop. "
        "It then gets SIGKILL. 0 means no limit.",
        means="10s after timeout, shutdown_timeout at shutdown",
    )


@dataclass(frozen=True)
class ConsumerSettings(QueueSettings):
    """A command that runs until it is stopped. Give either `processes`, or `min` and `max`."""

    type = CONSUMER

    processes: int | None = unset(
        k.integer(0, k.MAX_POOL_SIZE),
        "A fixed number of workers in each store. With this, `queues` is optional.",
        means="1, without min and max",
    )
    min: int | None = unset(
        k.integer(0, k.MAX_POOL_SIZE), "The fewest workers of an autoscaled lane.", means="0"
    )
    max: int | None = unset(
        k.integer(1, k.MAX_POOL_SIZE), "The most workers of an autoscaled lane.", means="pool_size"
    )
    healthy_after: float = setting(
        k.DURATION,
        "10s",
        "A worker that has run for this long counts as a success. When it exits, with any exit "
        "code, it is replaced at once. This is also how long `qagent restart --rolling` tests a "
        "release.",
    )
    strategy: str = setting(
        k.STRATEGY,
        "backlog",
        "How the number of workers is chosen: `backlog`, `utilization`, `latency`, `fixed` "
        "(always `max`), or a plugin as `module:callable`.",
    )
    target: float = setting(
        k.number(0.01, 1),
        "0.7",
        "For `utilization`: the fraction of the workers that should be busy. With 0.7, seven busy "
        "workers ask for ten in all.",
    )
    scale_up_threshold: float | None = unset(
        k.number(0, 1),
        "For `utilization`, in place of `target`: add workers when more than this fraction is "
        "busy.",
    )
    scale_down_threshold: float | None = unset(
        k.number(0, 1),
        "With `scale_up_threshold`: remove workers when less than this fraction is busy.",
    )
    target_wait: float | None = unset(
        k.INTERVAL, "For `latency`: the longest that a message should wait in its queue."
    )
    smoothing_window: float = setting(
        k.DURATION,
        "30s",
        "The time over which measurements are averaged. 0 uses only the latest one.",
    )
    scale_up_cooldown: float | None = unset(
        k.DURATION,
        "The shortest time between two increases. Without this and `scale_up_step`, `backlog` and "
        "`latency` add all the workers that are needed at once, when a message has waited for 2s.",
        means="30s, if growing by steps",
    )
    scale_down_cooldown: float | None = unset(
        k.DURATION,
        "The shortest time between two decreases. Without this and `scale_down_step`, `backlog` "
        "and `latency` keep an idle worker for 10s to two minutes: the slower it boots, the "
        "longer it stays.",
        means="300s, if shrinking by steps",
    )
    scale_up_step: int | None = unset(
        k.integer(1), "The most workers that are added at once.", means="2, if growing by steps"
    )
    scale_down_step: int | None = unset(
        k.integer(1), "The most workers that are removed at once.", means="1, if shrinking by steps"
    )
    stop_timeout: float = setting(
        k.DURATION,
        "30s",
        "How long a consumer may keep running after `stop_signal`, when the agent stops or its "
        "`timeout` is over. It then gets SIGKILL. 0 means no limit. In a restart, a pause or a "
        "scale-down, it is killed only if it is known to have no job.",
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
        ZONE, "The time zone of `cron`, such as `Europe/Berlin`.", means="the host's"
    )
    overlap: str = setting(
        k.choice("skip", "wait", "allow"),
        "skip",
        "What happens if a run is due while the previous one is still running: it is skipped, it "
        "waits, or both run at once.",
    )
    every_host: bool = setting(
        k.BOOLEAN,
        "no",
        "In a fleet, run it on every agent. Otherwise only the agent with `fleet_member = 1` runs "
        "it.",
    )
    catch_up: float = setting(
        k.DURATION,
        "1h",
        "If runs were missed during a stop or a pause, the last of them is started late, provided "
        "that it was due no longer ago than this.",
    )
    late_after: float | None = setting(
        k.TIME_LIMIT, "1m", "Report a problem when a run has waited for longer than this to start."
    )
    stop_timeout: float | None = unset(
        k.DURATION,
        "How long a run may continue after its `timeout`, or after the agent begins to stop. It "
        "then gets SIGKILL. 0 means no limit.",
        means="10s after timeout, shutdown_timeout at shutdown",
    )

    @property
    def calendar(self) -> CronCalendar:
        return CronCalendar(self.cron, self.timezone)


AnyLaneSettings = TaskSettings | ConsumerSettings | ScheduleSettings
