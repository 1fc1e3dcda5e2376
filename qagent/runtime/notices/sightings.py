"""The pool's problems as notices may show them: with figures and advice, and quoting nothing."""

from qagent.core.lanes.health import LONG_JOB
from qagent.core.notices.incidents import Sighting
from qagent.runtime import status
from qagent.runtime.pool import Pool
from qagent.runtime.problem import Problem, ProblemKind
from qagent.runtime.remedies import remedy
from qagent.runtime.unwatched_work import PROBLEM_AFTER
from qagent.text import count, duration, printable

# How long a new run may need to see a problem again, by its kind.
_USUAL_RELAPSE = 90.0
_SLOW_RELAPSE = {"stuck": LONG_JOB, "maintenance": LONG_JOB, "unwatched": PROBLEM_AFTER}
# One trouble passes from one of these to another, and is told once.
_OF_WORKERS = {
    ProblemKind.FAILING,
    ProblemKind.FREQUENT_FAILURES,
    ProblemKind.JOBS_FAILING,
    ProblemKind.ROLLOUT_HALTED,
    ProblemKind.STUCK,
    ProblemKind.BELOW_MINIMUM,
    ProblemKind.MAINTENANCE,
    ProblemKind.LATE,
    ProblemKind.RUN_FAILED,
    ProblemKind.RUN_SKIPPED,
    ProblemKind.RUN_LATE,
    ProblemKind.DRAIN_OVERDUE,
    ProblemKind.HOLD_OVERDUE,
}


def relapse_time(kind: str) -> float:
    return _USUAL_RELAPSE + _SLOW_RELAPSE.get(kind, 0)


def sightings(pool: Pool, now: float) -> dict[str, Sighting]:
    """By what stays the same for as long as each lasts."""
    found: dict[str, Sighting] = {}
    for problem in (*status.diagnose(pool), *status.shortage(pool, now)):
        group = "workers" if problem.kind in _OF_WORKERS else problem.kind.name.lower()
        if (key := f"{group} {problem.lane or problem.subject}") not in found:
            found[key] = _sighting(pool, problem, now)
    return found


def _sighting(pool: Pool, problem: Problem, now: float) -> Sighting:
    advice, command = remedy(problem, pool.config_path)
    text = problem.summary
    if (lane := pool.lanes.by_name.get(problem.lane or "")) and lane.depth is not None:
        figures = [f"{lane.depth:,} waiting", count(len(lane.workers), "worker")]
        if problem.kind is not ProblemKind.LATE and (wait := lane.state.evidence.longest_wait(now)):
            figures[0] += f" for {duration(round(wait))}"
        if problem.kind is ProblemKind.FAILING:
            figures.append(f"last exit code {lane.state.last_code}")
        text += f" ({', '.join(figures)})"
    words = (text, f"{advice} Run: {command}" if command else advice)
    text, advice = (printable(pool.config.redact(each)) for each in words)
    return Sighting(problem.kind.name.lower(), problem.lane, text, advice)
