"""A schedule as status shows it. Times are Unix times."""

import re
from typing import Any

from qagent.core.lanes.rules import Rules
from qagent.core.lanes.runs import MishapKind, Run, RunRecord
from qagent.core.lanes.state import LaneState
from qagent.runtime.problem import Problem, ProblemKind

_EXIT_CODE = re.compile(r"^exit code \d+(: )?")  # the mishap has said it
_KINDS = {
    MishapKind.FAILED: ProblemKind.RUN_FAILED,
    MishapKind.SKIPPED: ProblemKind.RUN_SKIPPED,
    MishapKind.LATE: ProblemKind.RUN_LATE,
}


def run_problem(lane: LaneState) -> Problem | None:
    if lane.paused or not (mishap := lane.runs and lane.runs.record.mishap):
        return None
    text = f"{lane.name} {mishap.text}"
    quoted = mishap.kind is MishapKind.FAILED and _EXIT_CODE.sub("", lane.last_failure)
    if quoted and f"{quoted} " in text:  # only the exit code again
        quoted = ""
    return Problem(_KINDS[mishap.kind], text, lane.name, f"{text} ({quoted})" if quoted else None)


def run_facts(lane: LaneState) -> dict[str, Any] | None:
    return record_facts(lane.runs.record, lane.rules, lane.runs.next) if lane.runs else None


def record_facts(record: RunRecord, rules: Rules, coming: float | None) -> dict[str, Any]:
    assert rules.calendar
    return {
        "cron": str(rules.calendar),
        "runs_here": rules.runs_here,
        "next": coming,
        "next_local": coming and rules.calendar.show(coming),
        "waiting": record.waiting and record.waiting.due,
        "running": [_run(each) for each in record.running.values()],
        "last": record.last and _run(record.last),
        "triggered": record.triggered and _run(record.triggered),
        "last_success": record.last_success,
        "missed": record.missed,
    }


def _run(run: Run) -> dict[str, Any]:
    return run._asdict() | {"seconds": run.seconds and round(run.seconds, 3)}
