"""Pauses as status shows them: as JSON, and in words."""

from collections.abc import Iterable, Mapping
from typing import Any

from qagent.core.scheduling.pauses import ALL, Pauses, Rule, TemporaryPause
from qagent.host.clock import local_time
from qagent.host.processes.identity import is_running
from qagent.runtime.problem import Problem, ProblemKind
from qagent.text import some


def facts(pauses: Pauses) -> list[dict[str, Any]]:
    """One list of rules, since that is what earlier releases read."""
    found = [rule._asdict() for rule in pauses.rules]
    for pause in pauses.temporary:
        found += (rule._asdict() | _facts(pause) for rule in pause.rules)
    return found


def _facts(pause: TemporaryPause) -> dict[str, Any]:
    return {
        "id": pause.id,
        "by": pause.by,
        "until": pause.until,
        "during": pause.during,
        "abandoned": is_abandoned(pause),
    }


def is_abandoned(pause: TemporaryPause) -> bool:
    """Whether its `pause --during` has gone without lifting it."""
    return pause.holder is not None and not is_running(pause.holder)


def problems(pauses: Pauses) -> list[Problem]:
    return list(map(_problem, filter(is_abandoned, pauses.temporary)))


def _problem(pause: TemporaryPause) -> Problem:
    """The summary is also for the page, which has no login, so it names no account."""
    cause = "an interrupted `pause --during`"
    rest = f"still pauses {names(pause.rules)}; `qagent resume --id {pause.id}` lifts it"
    in_full = f"{cause} of {pause.by} {rest}"
    return Problem(ProblemKind.PAUSE_ABANDONED, f"{cause} {rest}", None, in_full, pause.id)


def names(rules: Iterable[Rule]) -> str:
    return some(
        ("" if paused else "but not ") + ("all lanes" if pattern == ALL else pattern)
        for pattern, paused in rules
    )


def end(rule: Mapping[str, Any]) -> str:
    """Of one of `facts`."""
    if rule.get("until"):
        return f"until {local_time(rule['until'])}"
    if rule.get("during") and not rule["abandoned"]:
        return f"while {rule['during']} runs"
    return "until it is resumed"


def end_of(pause: TemporaryPause) -> str:
    return end(_facts(pause))


def end_for(pauses: Pauses, *lane: str) -> str:
    """When the last of the pauses of the lane with these names ends."""
    covering = pauses.covering(*lane)
    if not covering or pauses.lasts(*lane):
        return end({})
    last = max(covering, key=lambda each: (is_abandoned(each), not each.until, each.until or 0))
    return end_of(last)
