"""An agent's status in words, for `status` and `top`."""

import contextlib
import itertools
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from qagent.cli.operating import stored_schedules
from qagent.cli.operating.remote import Remote
from qagent.core.lanes.jobs import RECENT
from qagent.core.scheduling.pauses import Pauses, Rule
from qagent.core.set_values import SetValues
from qagent.host.state.directory import Damaged
from qagent.runtime.control import pause_words, pausing, settings
from qagent.service.control.client import ANSWER_TIMEOUT
from qagent.service.control.protocol import VERSION, Reply, Request
from qagent.text import count, duration, messages_waiting, printable, size, some

Lane = dict[str, Any]
MOST_FAILED = 3
MOST_PROBLEMS = 5
COLUMNS = ("DEPTH", "UNACKED", "DELAYED", "OLDEST", "WORKERS", "RATE", "DRAIN")
_OPTIONAL = {"UNACKED": "unacked", "DELAYED": "delayed", "OLDEST": "oldest_age"}
_DEGRADING = (
    *("stuck", "hung", "below_minimum", "unstable", "jobs_failing", "late"),
    *("run_failed", "run_skipped"),
)
_COLOURS = {"running": "green", "waiting": "green", "degraded": "red", "stopped": "red"}


class Line(NamedTuple):
    label: str
    text: str
    colour: str = ""


def fetch(remote: Remote, timeout: float = ANSWER_TIMEOUT) -> Reply:
    """Raises Refused."""
    if status := remote.ask(Request("status"), timeout):
        return status
    timer = remote.timer()
    # Asking systemd took time, in which a window may have begun.
    if status := remote.ask(Request("status"), timeout):
        return status
    problems = [timer.trouble] if timer and timer.trouble else []
    pauses, values, now = Pauses(), SetValues(), time.time()
    try:
        pauses = remote.saved.pauses()
        problems += (each.text for each in pause_words.problems(pauses))
        pauses = pauses.without(pauses.over(now))
    except Damaged as error:
        problems.append(pausing.damage(error))
    except OSError:
        pass
    with contextlib.suppress(OSError, Damaged):
        if timer and (window := remote.saved.window()):
            values = window.settings.at(now)
    lanes, of_runs = stored_schedules.read(remote, pauses) if timer else ([], [])
    problems += of_runs
    return {
        "version": VERSION,
        "state": "waiting" if timer else "stopped",
        "config": remote.path,
        "timer": timer and timer.unit,
        "problems": problems,
        "pauses": pause_words.facts(pauses),
        **settings.facts(values),
        "lanes": lanes,
    }


def head(remote: Remote, status: Reply) -> list[Line]:
    return [line._replace(text=printable(line.text)) for line in _head(remote, status)]


def _head(remote: Remote, status: Reply) -> Iterator[Line]:
    state, problems = status["state"], status["problems"]
    if state == "stopped":
        detail = remote.absence
    elif state == "waiting":
        detail = f"{status['timer']} is starting the agent, or will in a moment"
    else:
        window = f" in a window of {status['timer']}" if status["timer"] else ""
        detail = f"pid {status['pid']}, up {duration(status['uptime'])}{window}"
    yield Line("State", f"{state}; {detail}", _COLOURS.get(state, "yellow"))
    if pool := status.get("pool"):
        text = f"{pool['in_use']} of {count(pool['size'], 'slot')} in use"
        if pool["too_small"]:
            text += f", pool too small by {pool['unmet']:,}"
        text += f"; {pool['spawned']:,} started, {pool['failed']:,} failed"
        yield Line("Pool", text, "yellow" if pool["too_small"] else "")
        if pool.get("runs") or any(lane.get("schedule") for lane in status["lanes"]):
            slots = count(pool["schedule_slots"], "schedule slot")
            yield Line("Runs", f"{pool['runs']} of {slots} in use")
        yield Line("Memory", _memory(status["memory"]))
    yield from _failed_jobs(status["lanes"])
    yield from _first("Paused", list(_pauses(status["pauses"])), "yellow")
    if status.get("set"):
        yield Line("Set", settings.describe(status["set"], status.get("set_until")))
    if status.get("plugin"):
        yield Line("Plugin", settings.describe(status["plugin"]))
    yield from _first("Problem", problems, "red")
    yield from _first("Note", status.get("notes", ()), "yellow")


def _first(label: str, texts: Sequence[str], colour: str) -> Iterator[Line]:
    yield from (Line(label, each, colour) for each in texts[:MOST_PROBLEMS])
    if len(texts) > MOST_PROBLEMS:
        yield Line(label, f"and {len(texts) - MOST_PROBLEMS:,} more", colour)


def waiting(status: Reply) -> str:
    if "unknown_depths" in status:
        return messages_waiting(status["depth"], status["unknown_depths"])
    depths = [lane["depth"] for lane in status["lanes"] if lane["queues"]]  # an earlier release
    return messages_waiting(sum(filter(None, depths)), depths.count(None))


def _memory(memory: dict[str, Any]) -> str:
    used = f"workers use {size(memory['workers_size'])}"
    if shared := memory.get("shared_size"):
        used += f" ({size(shared)} of it shared)"
    if memory["free"] is None:
        return f"{used}; {'unreadable' if memory['trouble'] else 'starts do not wait for memory'}"
    free = (
        f"{size(memory['free'])} free" if memory["free"] > 0 else f"{size(-memory['free'])} short"
    )
    return f"{used}, {size(memory['reserved'])} reserved, {free} ({memory['limit']})"


def _failed_jobs(lanes: Sequence[Lane]) -> Iterator[Line]:
    failed = sorted((x for x in lanes if x.get("jobs_failed")), key=lambda x: -x["jobs_failed"])
    for lane in failed[:MOST_FAILED]:
        text = f"{lane['name']}: {count(lane['jobs_failed'], 'job')} in {duration(RECENT)}"
        classes = some(lane["failed_classes"], 2)
        yield Line("Failed", f"{text} ({classes})" if classes else text, "yellow")
    if rest := len(failed[MOST_FAILED:]):
        yield Line("Failed", f"and jobs of {count(rest, 'more lane')}", "yellow")


def _pauses(rules: Sequence[dict[str, Any]]) -> Iterator[str]:
    for pause_id, group in itertools.groupby(rules, lambda rule: rule.get("id")):
        own = list(group)
        text = pause_words.names(Rule(rule["pattern"], rule["paused"]) for rule in own)
        if pause_id:
            text += f" {pause_words.end(own[0])}"
            if until := own[0]["until"]:
                text += f", {_rough(until - time.time())} from now"
            text += f"; by {own[0]['by']}, id {pause_id}"
        yield text


def columns(lanes: Sequence[Lane]) -> list[str]:
    """Without those that no source fills. An agent of an earlier release lacks their fields."""
    return [
        name
        for name in COLUMNS
        if name not in _OPTIONAL or any(lane.get(_OPTIONAL[name]) is not None for lane in lanes)
    ]


def cells(lane: Lane) -> dict[str, str]:
    draining = f"+{lane['draining']}" if lane["draining"] else ""
    unknown = "?" if lane["queues"] else "-"
    more = "+?" if lane.get("unknown_depths") else ""
    return {
        "DEPTH": unknown if lane["depth"] is None else _number(lane["depth"]) + more,
        "UNACKED": "-" if lane["unacked"] is None else _number(lane["unacked"]),
        "DELAYED": "-" if lane.get("delayed") is None else _number(lane["delayed"]),
        "OLDEST": _rough(lane["oldest_age"]) if lane.get("oldest_age") else "-",
        "WORKERS": f"{lane['workers'] - lane['draining']}{draining}",
        "RATE": _rate(lane["rate"]) if lane["rate"] else "-",
        "DRAIN": _rough(lane["time_to_drain"]) if lane["time_to_drain"] else "-",
    }


def _number(number: int) -> str:
    return f"{number:,}" if number < 10**7 else f"{number / 1e6:,.0f}M"


def _rate(rate: float) -> str:
    if rate < 0.1:
        return f"{60 * rate:.1f}/m"
    return f"{rate:.1f}/s" if rate < 99.95 else f"{_number(round(rate))}/s"


def _rough(seconds: float) -> str:
    return duration(max(round(seconds), 1) if seconds < 600 else round(seconds / 60) * 60)


def colour(lane: Lane) -> str:
    if _degraded(lane) or lane["waiting_for"] in ("source", "stuck"):
        return "red"
    return "yellow" if _unwell(lane) or lane["waiting_for"] not in (None, "max") else ""


def idle(lane: Lane) -> bool:
    waits = lane["waiting_for"] not in (None, "pause")
    return not (lane["workers"] or lane["depth"] or waits or _unwell(lane))


def _degraded(lane: Lane) -> bool:
    return lane["failing"] or lane.get("health") in _DEGRADING


def _unwell(lane: Lane) -> bool:
    return lane["failing"] or lane.get("health") not in (None, "healthy", "paused")


def by_urgency(lanes: Sequence[Lane]) -> list[Lane]:
    return sorted(
        lanes,
        key=lambda lane: (
            not lane["failing"],
            not _unwell(lane),
            not lane["workers"],
            -(lane["depth"] or 0),
            idle(lane),
        ),
    )


def reasons(lanes: Sequence[Lane], width: int) -> list[str]:
    """Each reason once, however many lanes share it. Names are cut to `width`."""
    groups = defaultdict(list)
    for lane in by_urgency(lanes):
        if lane["waiting_for"]:
            groups[lane["reason"]].append(shorten(lane["name"], width))
    return [printable(f"{some(names, 3)}: {reason}") for reason, names in groups.items()]


def shorten(name: str, width: int) -> str:
    """In the middle, since names that are alike differ at one of their ends."""
    from rich.cells import cell_len

    name, keep = printable(name).replace("\t", " "), width - 2
    short = name
    while cell_len(short) > width and keep > 1:
        short = f"{name[: keep // 2]}..{name[keep // 2 - keep :]}"
        keep -= 1
    return short
