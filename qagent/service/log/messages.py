"""Each kind of log entry, with its priority and its text in the journal's catalog."""

import zlib
from enum import Enum

ERROR, WARNING, NOTICE, INFO, DEBUG = 3, 4, 5, 6, 7

# A message's id is this prefix and a checksum of its name, so never rename one.
_ID_PREFIX = "7c1f4be29ad04e55b3a86d10"


class Message(Enum):
    STARTED = INFO, "The agent has started", "It has read its configuration and is watching."
    STOPPING = (
        INFO,
        "The agent is stopping",
        "It starts no more workers. Consumers are asked to stop and tasks are left to finish.",
    )
    STATISTICS = (
        INFO,
        "Statistics",
        "Totals since the agent started. `qagent stats` adds them up across runs.",
    )
    BAD_CONFIG = (
        ERROR,
        "The configuration is not valid",
        "The entry gives the file, the line and the remedy. `qagent check` lists every error.",
    )
    CONFIG_WARNING = (
        WARNING,
        "The configuration is doubtful",
        "The agent runs, but something is unlikely to work as meant. See `qagent check`.",
    )
    RECONFIGURED = (
        NOTICE,
        "Settings have changed",
        "A reload, `qagent set`, the settings plugin or a wildcard changed what runs.",
    )
    STEERED = NOTICE, "An operator steered the agent", "Lanes were paused, resumed or restarted."
    ORDERED = (
        NOTICE,
        "An operator gave an order",
        "The entry names the account. If the order is carried out, a later entry says so.",
    )
    PAUSE_ABANDONED = (
        WARNING,
        "A pause was left behind",
        "`qagent pause --during` was interrupted or killed, and its command may still be at work. "
        "The lanes stay paused until they are resumed.",
    )
    UPGRADE = (
        NOTICE,
        "The agent's program is replaced in place",
        "The process, its workers and its counts go on under the installed program.",
    )
    UPGRADE_REFUSED = (
        ERROR,
        "The installed program was refused",
        "The running agent goes on. Fix the cause before anything restarts it, and then run "
        "`qagent upgrade`.",
    )
    RUN = INFO, "A schedule's run", "It has succeeded, is being made up, or falls in a pause."
    RUN_MISSED = (
        WARNING,
        "A schedule's run is skipped, late or cut off",
        "The entry says which run, and why. `qagent trigger` starts one now.",
    )
    NOTICE_SENT = INFO, "A notice was sent", "A channel of [notify] has taken it."
    NOTICE_FAILED = (
        WARNING,
        "A notice or heartbeat cannot be sent",
        "The agent keeps trying. `qagent notify --test` tries each channel.",
    )
    FAULT = (
        ERROR,
        "The agent could not do something of its own",
        "The entry names what failed and why. The cause is on this host, not in a worker.",
    )
    AGENT_GREW = (
        WARNING,
        "The agent has grown too much",
        "It passed max_growth, so it replaces its program in place, as `qagent upgrade` does.",
    )
    PLUGIN_FAILED = (
        ERROR,
        "A plugin failed",
        "It raised, hung or returned something unusable. The values from before stay in force.",
    )
    SOURCE_TROUBLE = (
        ERROR,
        "A source cannot be read",
        "Its depths are unknown, so running workers are left alone and no tasks start for it. "
        "The agent keeps trying.",
    )
    QUEUE_TROUBLE = (
        WARNING,
        "A queue cannot be read",
        "It is missing or refused. qagent never creates a queue; it keeps looking.",
    )
    SOURCE_DOUBT = (
        WARNING,
        "A source's depths may mislead",
        "It answers, but work may be seen late or counted short. The entry says why.",
    )
    UNWATCHED_WORK = (
        WARNING,
        "Work waits where no lane looks",
        "It has not moved for a minute. The entry says how to serve it, or to silence this.",
    )
    SOURCE_BACK = NOTICE, "A source answers again", "Its depths are known again."
    WORKER_FAILED = (
        WARNING,
        "A worker failed",
        "The entry has its command, its exit code and the ends of its output.",
    )
    WORKER_STOPPED = (
        WARNING,
        "A worker is being stopped",
        "It passed its timeout, stuck_after, its memory limit or the deadline for stopping.",
    )
    LEFTOVERS = (
        WARNING,
        "Workers of an earlier run were removed",
        "An agent was killed and left them behind, outside the pool's count.",
    )
    OUTPUT_DROPPED = (
        WARNING,
        "Output was dropped",
        "Workers wrote more than the log takes. Have them log less, or to a file of their own.",
    )
    LANE_FAILING = (
        ERROR,
        "A lane is failing",
        "Its failures passed failure_limit, with no success. It is retried for ever.",
    )
    LANE_RECOVERED = NOTICE, "A lane works again", "A worker succeeded after the lane's failures."
    JOBS_FAILING = (
        ERROR,
        "Most jobs of a lane fail",
        "Its workers run, and the jobs fail for good. qagent failed shows their exceptions.",
    )
    LANE_FUTILE = (
        WARNING,
        "A lane's workers achieve nothing",
        "They exit cleanly and take nothing from the queue, so their starts are slowed. "
        "Check that the command reads the queue and vhost that qagent watches.",
    )
    LANE_STALLED = (
        WARNING,
        "A lane makes no progress",
        "Work waits, and its workers take none. Set `stuck_after` to replace workers that hang.",
    )
    DRAIN_OVERDUE = (
        WARNING,
        "A worker is slow to stop",
        "It has drained for longer than stop_timeout. It may have a job, so it keeps its slot.",
    )
    ROLLOUT_HALTED = (
        ERROR,
        "A lane's new workers fail",
        "After a rolling restart or a reload, the old workers are kept until a new one is healthy.",
    )
    SCALED = INFO, "A consumer was scaled", "The entry gives the old and new size, and why."
    POOL_TOO_SMALL = (
        NOTICE,
        "The pool is too small",
        "Lanes have long wanted more slots than there are. If memory allows, raise pool_size.",
    )
    CODE_NOT_SHARED = (
        WARNING,
        "Workers do not share compiled code",
        "Their section has share_code = yes. They run all the same, and take more memory.",
    )
    CONTAINMENT = (
        INFO,
        "How workers are contained",
        "With Delegate=yes each worker has a cgroup. Otherwise their sizes are sampled.",
    )
    MEMORY_WAIT = (
        NOTICE,
        "A lane waits for memory",
        "The entry says what is needed, what is free and which limit binds.",
    )
    WORKER_HELD = (
        WARNING,
        "A worker is held still",
        "Workers have outgrown the free memory, so it waits until others have finished. Set "
        "`memory` in its section if its jobs are often this large.",
    )
    WORKER_RELEASED = NOTICE, "A held worker goes on", "The entry says for how long it was held."
    MEMORY_NEVER_FITS = (
        ERROR,
        "A lane can never fit",
        "Its workers need more than the host or the cgroup can give. Lower their need or "
        "free_buffer, or add memory.",
    )
    MEMORY_UNREADABLE = (
        ERROR,
        "Free memory cannot be read",
        "No worker starts until it can, unless ignore_read_failure is set.",
    )
    MEMORY_PRESSURE = (
        WARNING,
        "The host is short of memory",
        "The pool does not grow, and consumers shrink to their min, or to one worker.",
    )
    MEMORY_RECOVERED = NOTICE, "Memory is available again", "Workers start as usual."
    STATE_FILE = (
        WARNING,
        "The state directory cannot be used as it is",
        "The agent runs on, and learns the workers' sizes anew.",
    )

    def __init__(self, priority: int, subject: str, explanation: str) -> None:
        self.priority = priority
        self.subject = subject
        self.explanation = explanation

    @property
    def id(self) -> str:
        return f"{_ID_PREFIX}{zlib.crc32(self.name.encode()):08x}"
