"""A schedule as status shows it. Times are Unix times."""

from typing import Any

from qagent.core.lanes.runs import MishapKind, Run
from qagent.core.lanes.state import LaneState
from qagent.runtime.problem import Problem, ProblemKind

_KINDS = {
    MishapKind.FAILED: ProblemKind.RUN_FAILED,
    MishapKind.SKIPPED: ProblemKind.RUN_SKIPPED,
    MishapKind.LATE: ProblemKind.RUN_LATE,
}


def run_problem(lane: LaneState) -> Problem | None:
    if lane.paused or not (mishap := lane.runs and lane.runs.record.mishap):
        return None
    text = f"{lane.name} {mishap.text}"
    cause = lane.last_failure if mishap.kind is MishapKind.FAILED else None
    quoted = cause if cause and cause not in text else None  # "exit code 3" is said already
    return Problem(_KINDS[mishap.kind], text, lane.name, f"{text} ({quoted})" if quoted else None)


def run_facts(lane: LaneState) -> dict[str, Any] | None:
    if not (runs := lane.runs):
        return None
    record = runs.record
    return {
        "cron": str(lane.rules.calendar),
        "runs_here": lane.rules.runs_here,
        "next": runs.next,
        "waiting": record.waiting and record.waiting.due,
        "running": [_run(each) for each in record.running.values()],
        "last": record.last and _run(record.last),
        "triggered": record.triggered and _run(record.triggered),
        "last_success": record.last_success,
        "missed": record.missed,
    }


def _run(run: Run) -> dict[str, Any]:
    return run._asdict() | {"seconds": run.seconds and round(run.seconds, 3)}
