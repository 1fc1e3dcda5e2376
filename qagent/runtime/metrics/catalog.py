"""Every metric, declared once. The tables in docs/monitoring.md are checked against this.

Names without the qagent_ prefix are symfony-process-manager's, so that its dashboards work.
"""

from enum import Enum

COUNTER, GAUGE, HISTOGRAM = "counter", "gauge", "histogram"


# fmt: off
class Metric(Enum):
    RUNNING = (
        "process_manager_running", GAUGE, "",
        "1, or 0 once the agent is stopping.")
    HEALTHY = (
        "qagent_healthy", GAUGE, "",
        "1 while / answers 200.")
    PROBLEMS = (
        "qagent_problems", GAUGE, "kind",
        "The problems that qagent status lists. Absent for a kind that has none.")
    BUILD = (
        "qagent_build_info", GAUGE, "version",
        "Always 1.")
    START_TIME = (
        "qagent_start_time_seconds", GAUGE, "",
        "When the agent started, as Unix time.")
    SLOTS = (
        "qagent_slots", GAUGE, "",
        "The size of the pool.")
    SLOTS_USED = (
        "qagent_slots_used", GAUGE, "",
        "Workers alive, draining ones included. Runs of schedules are not.")
    POOL_TOO_SMALL = (
        "qagent_pool_too_small", GAUGE, "",
        "1 while lanes have long wanted more slots than there are.")
    CYCLES = (
        "qagent_cycles_total", COUNTER, "state",
        "Planner passes, by outcome: started, empty, no_slot, no_memory or cooldown.")
    STATE_SECONDS = (
        "qagent_state_seconds_total", COUNTER, "state",
        "Time spent empty, working, or held back by no_slot, no_memory or cooldown.")
    SIGKILLS = (
        "worker_sigkills_total", COUNTER, "",
        "Workers that the agent had to kill, tasks included.")
    OVERFLOWS = (
        "qagent_label_overflows_total", COUNTER, "",
        "Events and exits counted as other because a label had reached its limit.")

    NOTIFY_FAILING = (
        "qagent_notify_failing", GAUGE, "channel",
        "1 while the last attempt to send a notice or a heartbeat has failed.")
    NOTIFY_UNSENT = (
        "qagent_notify_unsent", GAUGE, "channel",
        "Notices that wait to be sent.")
    UNWATCHED_DEPTH = (
        "qagent_unwatched_depth", GAUGE, "source queue",
        "Messages in a queue that no lane watches, for the 100 deepest.")
    UNWATCHED_PROBLEM = (
        "qagent_unwatched_problem", GAUGE, "source queue",
        "1 once that is a problem: nothing has taken them for 5 minutes.")
    STORE_READABLE = (
        "qagent_failure_store_readable", GAUGE, "section",
        "1 if the failed jobs of a failed section can be read.")
    UNSHARED = (
        "qagent_code_unshared", GAUGE, "section",
        "1 if its last worker could not share code. Absent without share_code.")

    DEPTH = (
        "qagent_queue_depth", GAUGE, "lane queue",
        "Messages waiting. Absent while unknown.")
    UNACKED = (
        "qagent_queue_unacked", GAUGE, "lane queue",
        "Messages that workers hold, where the source tells.")
    DELAYED = (
        "qagent_queue_delayed", GAUGE, "lane queue",
        "Messages that are not due yet, where the source tells.")
    OLDEST_AGE = (
        "qagent_queue_oldest_age_seconds", GAUGE, "lane queue",
        "How long the oldest ready message has waited, where the source tells.")
    READABLE = (
        "qagent_queue_readable", GAUGE, "lane queue",
        "1 if the depth is known.")
    READING_AGE = (
        "qagent_queue_reading_age_seconds", GAUGE, "lane queue",
        "The age of the depth. Absent while that is unknown.")
    LANE_WORKERS = (
        "qagent_lane_workers", GAUGE, "lane",
        "Workers alive, draining ones included.")
    LANE_WAITING = (
        "qagent_lane_waiting", GAUGE, "lane reason",
        "1, with the reason that qagent status gives. Absent unless the lane waits.")
    LANE_FAILING = (
        "qagent_lane_failing", GAUGE, "lane",
        "1 while the lane is past failure_limit.")
    LANE_STUCK = (
        "qagent_lane_stuck", GAUGE, "lane",
        "1 while work waits and the lane's workers take none of it.")
    LANE_LATE = (
        "qagent_lane_late", GAUGE, "lane",
        "1 while a message or a run has waited for longer than late_after. Absent without it.")
    JOBS_CUT = (
        "qagent_lane_jobs_cut_total", COUNTER, "lane",
        "Workers that the agent ended while they may have had a job.")
    JOBS_FAILING = (
        "qagent_lane_jobs_failing", GAUGE, "lane",
        "1 while most of the lane's recent jobs fail. Absent while nothing tells.")
    JOBS_FAILED = (
        "qagent_lane_jobs_failed_total", COUNTER, "lane",
        "Jobs that failed for good, by events or by a failed section. Absent while nothing tells.")
    CLASSES_FAILED = (
        "qagent_lane_class_failures_total", COUNTER, "lane message_class",
        "The same by the job's class, for up to 20 classes of a lane.")

    TASK_STARTS = (
        "qagent_task_starts_total", COUNTER, "lane",
        "Tasks started.")
    TASK_FAILURES = (
        "qagent_task_failures_total", COUNTER, "lane",
        "Tasks that failed.")
    TASK_BACKOFFS = (
        "qagent_task_backoffs_total", COUNTER, "lane",
        "Times the lane was made to wait after a failure.")
    TASK_EXITS = (
        "qagent_task_exits_total", COUNTER, "lane exit_code",
        "Tasks that ended.")
    TASK_DURATION = (
        "qagent_task_duration_seconds", HISTOGRAM, "task",
        "How long tasks ran, by section.")

    STARTS = (
        "worker_starts_total", COUNTER, "consumer",
        "Workers started.")
    FAILURES = (
        "worker_failures_total", COUNTER, "consumer",
        "Workers that failed.")
    BACKOFFS = (
        "worker_backoffs_total", COUNTER, "consumer",
        "Times the lane was made to wait after a failure.")
    EXITS = (
        "worker_exits_total", COUNTER, "consumer exit_code",
        "Workers that ended.")
    BUSY_WORKERS = (
        "worker_busy_workers", GAUGE, "consumer",
        "Workers that report a message in flight.")
    BUSY = (
        "worker_busy", GAUGE, "worker consumer transport",
        "1 while the worker has a message in flight. From its first event to its exit.")
    LAST_PONG = (
        "worker_last_pong_timestamp", GAUGE, "worker",
        "The worker's latest event, as Unix time. From its first event to its exit.")
    PROCESSED = (
        "messages_processed_total", COUNTER, "consumer transport",
        "Messages handled.")

    SCHEDULE_SLOTS = (
        "qagent_schedule_slots", GAUGE, "",
        "The most runs at once.")
    SCHEDULE_SLOTS_USED = (
        "qagent_schedule_slots_used", GAUGE, "",
        "Runs that are going.")
    LAST_SUCCESS = (
        "qagent_schedule_last_success_time_seconds", GAUGE, "lane",
        "When a run last ended well, as Unix time. Absent until one has.")
    NEXT_RUN = (
        "qagent_schedule_next_run_time_seconds", GAUGE, "lane",
        "When the next run is due, as Unix time. Absent if paused, or run by another agent.")
    LAST_DURATION = (
        "qagent_schedule_last_duration_seconds", GAUGE, "lane",
        "How long the last run took. Absent if that is not known.")
    RUNS_GOING = (
        "qagent_schedule_running", GAUGE, "lane",
        "Runs that are going.")
    RUN_AGE = (
        "qagent_schedule_running_seconds", GAUGE, "lane",
        "The age of the oldest of them, or 0.")
    RUN_FAILED = (
        "qagent_schedule_failed", GAUGE, "lane",
        "1 from a run that failed or was cut off, until one succeeds.")
    RUN_SKIPPED = (
        "qagent_schedule_skipped", GAUGE, "lane",
        "1 from a run that was skipped, until one has ended.")
    RUN_STARTS = (
        "qagent_schedule_starts_total", COUNTER, "lane",
        "Runs started.")
    RUN_FAILURES = (
        "qagent_schedule_failures_total", COUNTER, "lane",
        "Runs that failed.")
    RUNS_MISSED = (
        "qagent_schedule_missed_total", COUNTER, "lane",
        "Runs that were skipped, but not for a pause. It is kept through restarts.")

    HANDLED = (
        "messenger_messages_processed_total", COUNTER, "transport message_class",
        "Messages handled.")
    FAILED = (
        "messenger_messages_failed_total", COUNTER, "transport message_class",
        "Failed attempts at a message.")
    RETRIED = (
        "messenger_messages_retried_total", COUNTER, "transport message_class",
        "Messages sent back for another attempt.")
    DURATION = (
        "messenger_message_duration_seconds", HISTOGRAM, "transport message_class",
        "The duration that handled and failed events give.")
    IN_FLIGHT = (
        "messenger_messages_in_flight", GAUGE, "transport",
        "Messages that live workers have received and not finished.")

    TARGET = (
        "autoscaler_target_workers", GAUGE, "consumer",
        "The size that the lane aims for.")
    CURRENT = (
        "autoscaler_current_workers", GAUGE, "consumer",
        "Workers alive, without draining ones.")
    UNMET = (
        "autoscaler_unmet_demand", GAUGE, "consumer",
        "Workers that the lane wants and does not have.")
    SCALE_UPS = (
        "autoscaler_scale_up_total", COUNTER, "consumer",
        "Times the target was raised.")
    SCALE_DOWNS = (
        "autoscaler_scale_down_total", COUNTER, "consumer",
        "Times the target was lowered.")
    SKIPPED = (
        "autoscaler_decisions_skipped_total", COUNTER, "consumer reason",
        "Decisions held back by cooldown_up, cooldown_down, step_cap, at_min or at_max.")

    HEADROOM = (
        "qagent_memory_headroom_bytes", GAUGE, "",
        "What a new worker may take. Absent while memory is unreadable or not checked.")
    RESERVED = (
        "qagent_memory_reserved_bytes", GAUGE, "",
        "What running workers are still expected to take.")
    WORKERS_SIZE = (
        "qagent_memory_workers_bytes", GAUGE, "",
        "The size of all workers.")
    SHARED_SIZE = (
        "qagent_memory_shared_bytes", GAUGE, "",
        "The part of that which is shared code.")
    AGENT_SIZE = (
        "qagent_memory_agent_bytes", GAUGE, "",
        "The agent's own resident size.")
    PEAK = (
        "qagent_lane_peak_memory_bytes", GAUGE, "lane",
        "The largest recent size of one worker. Absent until measured.")
    OOM_KILLS = (
        "qagent_lane_oom_kills_total", COUNTER, "lane",
        "Workers killed for memory, by the kernel or at memory_limit.")
    HELD = (
        "qagent_lane_held_workers", GAUGE, "lane",
        "Workers that are held still until there is memory for them.")
    HOLDS = (
        "qagent_lane_holds_total", COUNTER, "lane",
        "Times that a worker was held.")
    HOLD_SECONDS = (
        "qagent_lane_hold_seconds_total", COUNTER, "lane",
        "Time for which workers were held, added up.")
    # fmt: on

    def __init__(self, exposed: str, kind: str, labels: str, meaning: str) -> None:
        self.exposed = exposed
        self.kind = kind
        self.labels = labels.split()
        self.meaning = meaning
