"""What to do about each problem and each wait. The page sets what is in backticks as code."""

import glob
import shlex
from typing import NamedTuple

from qagent.config.places import for_this_agent
from qagent.core.scheduling.model import Wait
from qagent.runtime.own_unit import own_unit
from qagent.runtime.problem import Problem, ProblemKind
from qagent.runtime.status import SCALING

# These depend on how the agent runs.
_LOG, _RESTART, _STATS = "{log}", "{restart}", "qagent stats --since 1h"
_REPLACE = "qagent restart --kill-after 1m {pattern}"
_CONNECT = "qagent check --connect"
_NO_JOURNAL = "The log is the agent's standard error."
_WHILE_PAUSED = "It is paused, so nothing is tried again until you resume it."


class Remedy(NamedTuple):
    advice: str
    command: str | None = None


_BY_ITSELF = {
    ProblemKind.FAILING: "It retries by itself.",
    ProblemKind.ROLLOUT_HALTED: "The rollout then goes on by itself.",
}
FOR_PROBLEM = {
    ProblemKind.FAILING: Remedy("Read in the log why its workers fail, and fix that.", _LOG),
    ProblemKind.FREQUENT_FAILURES: Remedy("Look in its log for a bad message.", _LOG),
    ProblemKind.ROLLOUT_HALTED: Remedy("Fix the new release or roll it back.", _LOG),
    ProblemKind.JOBS_FAILING: Remedy(
        "Read their exceptions and fix the cause. Then retry them.", "qagent failed"
    ),
    ProblemKind.FAILED_UNREAD: Remedy(
        "Lanes are served as usual, but their failed jobs may go unseen.", "qagent failed"
    ),
    ProblemKind.STUCK: Remedy("Unless its workers are on long jobs, replace them.", _REPLACE),
    ProblemKind.STALLED: Remedy("Unless its workers are on long jobs, replace them.", _REPLACE),
    ProblemKind.FUTILE: Remedy("Check that its command reads this queue.", _LOG),
    ProblemKind.MAINTENANCE: Remedy(
        "Its workers go on after `php artisan up` in the application's directory."
    ),
    ProblemKind.BELOW_MINIMUM: Remedy(
        "If its workers exit, its log says why. Otherwise make room for them in the pool.", _LOG
    ),
    ProblemKind.LATE: Remedy(
        "Status says what holds it back: its `max`, the pool, or memory.", "qagent status {pattern}"
    ),
    ProblemKind.RUN_FAILED: Remedy(
        "The log says why. The next run that succeeds clears this.",
        _LOG,
    ),
    ProblemKind.RUN_SKIPPED: Remedy(
        "The next run that succeeds clears this. You can start one now.", "qagent trigger {pattern}"
    ),
    ProblemKind.RUN_LATE: Remedy(
        "Status says what it waits for: memory, `schedule_slots`, or the run before it.",
        "qagent status {pattern}",
    ),
    ProblemKind.RUNS_UNSTORED: Remedy(
        "They run, but none that a stop misses is made up. Fix the state directory.", _LOG
    ),
    ProblemKind.UNDELIVERED: Remedy("The agent keeps trying.", "qagent notify --test"),
    ProblemKind.DRAIN_OVERDUE: Remedy(
        "Unless it is on a long job, give it a last minute.", _REPLACE
    ),
    ProblemKind.HOLD_OVERDUE: Remedy(
        "Free some memory on the host, or set the lane's `memory` or `memory_limit`."
    ),
    ProblemKind.UNUSABLE_FILE: Remedy(
        "Put it back, or fix its owner, mode or content. Its lanes then start by themselves.",
        "qagent check",
    ),
    ProblemKind.SOURCE: Remedy(
        "Check that it is up and lets the agent in. The agent keeps trying.", _CONNECT
    ),
    ProblemKind.DEPTH_COMMAND: Remedy("This runs it, and shows what it printed.", _CONNECT),
    ProblemKind.DEPTH_UNKNOWN: Remedy("The agent keeps trying. Workers that run go on.", _CONNECT),
    ProblemKind.MISSING_QUEUE: Remedy("Nothing is wrong if it has not been used yet.", _CONNECT),
    ProblemKind.UNWATCHED: Remedy("Edit the file as this says, then reload.", "qagent reload"),
    ProblemKind.UNLISTED: Remedy("Lanes are served as usual. Let the account list keys.", _CONNECT),
    ProblemKind.UNSHARED: Remedy(
        "Its workers run, and take more memory. Fix the cause, or set `share_code = no`.",
        "qagent check",
    ),
    ProblemKind.NEVER_FITS: Remedy(
        "It runs only when no other task does. Add memory, or make its workers smaller."
    ),
    ProblemKind.MEMORY_SHORT: Remedy(
        "The pool does not grow meanwhile. Free some memory on the host, or lower `free_buffer`."
    ),
    ProblemKind.MEMORY_UNREADABLE: Remedy(
        "No worker starts meanwhile, unless `ignore_read_failure` is set.", _LOG
    ),
    ProblemKind.PAUSES_DAMAGED: Remedy("Set it aside and let every lane go.", "qagent resume"),
    ProblemKind.PAUSE_ABANDONED: Remedy(
        "Its command may still be at work, or half done. Check that before you lift the pause."
    ),
    ProblemKind.PLUGIN: Remedy("Its last good values stay. The log has the cause.", _LOG),
    ProblemKind.UPGRADE_REFUSED: Remedy(
        "The old program runs on, but a restart would fail. Fix the cause, and try again.",
        "qagent upgrade",
    ),
    ProblemKind.RELOAD_REFUSED: Remedy("The old settings stay. Fix the file.", "qagent check"),
    ProblemKind.NEEDS_RESTART: Remedy("The old values stay until then.", _RESTART),
    ProblemKind.PAUSED: Remedy("A pause lasts until it is lifted.", "qagent resume {pattern}"),
    ProblemKind.POOL_TOO_SMALL: Remedy("If this lasts, raise `pool_size`.", _STATS),
}
FOR_WAIT: dict[str, Remedy] = {
    Wait.SLOT: Remedy("Raise `pool_size`, or this lane's `priority` or `weight`."),
    Wait.SCHEDULE_SLOT: Remedy("Raise `schedule_slots`, or this schedule's `priority`."),
    Wait.MEMORY: Remedy("Add memory, or lower `free_buffer`."),
    Wait.MAX: Remedy("To let it go faster, raise `max`, `processes` or `max_per_queue`."),
    SCALING: Remedy("To let it grow sooner, raise `scale_up_step` or shorten `scale_up_cooldown`."),
    Wait.BACKOFF: Remedy("The log has each failure in full, with the worker's last output.", _LOG),
    Wait.SOURCE: Remedy("This command gives the whole cause.", _CONNECT),
    Wait.FILES: FOR_PROBLEM[ProblemKind.UNUSABLE_FILE],
    Wait.PREFER: Remedy("Change `prefer`."),
    Wait.SPAWN_INTERVAL: Remedy("Lower `spawn_interval`."),
    Wait.PAUSE: Remedy("A pause lasts until it is lifted.", "qagent resume {pattern}"),
}
_WITHOUT_LANE = {
    ProblemKind.PAUSED: Remedy(
        "This lifts every pause. To lift one, add the lane's name.", "qagent resume"
    ),
    ProblemKind.NEVER_FITS: Remedy("Lower `free_buffer`."),
}


def remedy(problem: Problem, config_path: str) -> Remedy:
    """The command is for this agent and that lane alone, and is safe to paste."""
    kind = problem.kind
    advice, command = (not problem.lane and _WITHOUT_LANE.get(kind)) or FOR_PROBLEM[kind]
    if kind in _BY_ITSELF:
        advice += f" {_WHILE_PAUSED if problem.paused else _BY_ITSELF[kind]}"
    return _filled(Remedy(advice, command), problem.lane, config_path)


def for_wait(wait: str | None, lane: str, config_path: str) -> Remedy | None:
    found = FOR_WAIT.get(wait or "")
    return found and _filled(found, lane, config_path)


def _filled(template: Remedy, lane: str | None, config_path: str) -> Remedy:
    (advice, command), unit = template, own_unit()
    if command == _LOG:
        return Remedy(advice if unit.journal else f"{advice} {_NO_JOURNAL}", unit.log(lane))
    if command == _RESTART:
        return Remedy(advice, unit.restart)
    if not command or (command == _STATS and not (unit.journal and unit.has_fields)):
        return Remedy(advice)
    if "{pattern}" in command:
        if not (lane and lane.isprintable()):  # with no name, the command would be for every lane
            return Remedy(advice)
        command = command.format(pattern=shlex.quote(_pattern(lane)))
    return Remedy(advice, for_this_agent(command, config_path))


def _pattern(lane: str) -> str:
    """It matches only that name, even one that looks like a glob or an option."""
    pattern = glob.escape(lane)
    return f"[-]{pattern[1:]}" if pattern.startswith("-") else pattern
