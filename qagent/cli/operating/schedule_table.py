"""Schedules in words, for `status` and `top`. They have no depth, so they have a table apart."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

from qagent.cli.operating import view
from qagent.cli.operating.view import Lane
from qagent.text import count, duration

TITLES = ("LAST RUN", "RESULT", "NEXT RUN", "NOW")
DAY = 86400
_WAITS = {
    "pause": "paused",
    "schedule_slot": "waits for a slot",
    "max": "the next waits",
    "shutdown": "stopping",
}


def split(lanes: Sequence[Lane]) -> tuple[list[Lane], list[Lane]]:
    """The other lanes, and the schedules. An agent of an earlier release has none."""
    return [x for x in lanes if not x.get("schedule")], [x for x in lanes if x.get("schedule")]


def lines(schedules: Sequence[Lane], most: int, width: int) -> Iterator[tuple[str, str]]:
    """The titles and at most `most` rows, each with its colour. Names are cut to fit `width`."""
    from rich.cells import cell_len

    shown = schedules if len(schedules) <= most else view.by_urgency(schedules)[:most]
    now = time.time()
    rows = [TITLES, *(_cells(each, now) for each in shown)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    room = max(width - sum(widths) - 2 * len(widths), 16)
    names = ["SCHEDULE", *(view.shorten(each["name"], room) for each in shown)]
    wide = max(map(cell_len, names))
    for name, row, colour in zip(names, rows, ["bold", *map(view.colour, shown)], strict=True):
        cells = "  ".join(map(str.ljust, row, widths)).rstrip()
        yield f"{name}{' ' * (wide - cell_len(name))}  {cells}", colour


def _cells(lane: Lane, now: float) -> tuple[str, str, str, str]:
    last = lane["schedule"]["last"]
    ago = f"{_span(now - last['started'])} ago" if last else "-"
    return ago, _result(last) if last else "-", _next(lane, now), _present(lane, now)


def _result(run: dict[str, Any]) -> str:
    if run["result"] == "succeeded":
        return f"ok in {duration(run['seconds'])}"
    return f"failed, exit {run['exit_code']}" if run["result"] == "failed" else str(run["result"])


def _next(lane: Lane, now: float) -> str:
    facts = lane["schedule"]
    if not facts["runs_here"]:
        return "on fleet member 1"
    if lane["paused"] or facts["next"] is None:
        return "-"
    day, time_of_day = facts["next_local"].split(" ", 1)
    left = facts["next"] - now
    return f"{time_of_day}, in {_span(left)}" if left < DAY else f"{day} {time_of_day}"


def _present(lane: Lane, now: float) -> str:
    parts, running = [], lane["schedule"]["running"]
    if running:
        age = _span(now - min(each["started"] for each in running))
        parts.append(
            f"running {age}" if len(running) == 1 else f"{count(len(running), 'run')}, {age}"
        )
    if wait := lane["waiting_for"]:
        parts.append(_WAITS.get(wait, f"waits for {wait}"))
    elif lane.get("health") == "run_skipped":
        parts.append("skipped a run")
    return "; ".join(parts) or "-"


def _span(seconds: float) -> str:
    for unit, length in (("d", DAY), ("h", 3600), ("m", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f}{unit}"
    return f"{max(seconds, 0):.0f}s"
