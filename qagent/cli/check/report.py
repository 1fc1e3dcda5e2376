"""What `qagent check` says: built once as JSON data, from which the text is made."""

import shlex
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from qagent.config.model import Config, LaneSpec, Queue
from qagent.config.settings.sections import ScheduleSettings
from qagent.core.lane_type import SCHEDULE
from qagent.core.reading import Reading, Trouble
from qagent.sources import unwatched
from qagent.text import count, duration, printable, size, some

TIMES_SHOWN = 3

Report = dict[str, Any]


def build(
    config: Config, readings: Mapping[Queue, Reading], left: Sequence[unwatched.Unwatched] = ()
) -> Report:
    missing = _troubles(config, readings, Trouble.MISSING)
    # A near match has said the same of its queue.
    told = {queue.name for queue, each in readings.items() if each.trouble is Trouble.MISSING}
    groups = unwatched.grouped(x for x in left if not (x.elsewhere and x.queue.name in told))
    unserved = [f"{unwatched.summary(each)}; {unwatched.advice(config, each)}" for each in groups]
    return {
        "version": 1,
        "path": config.path,
        "pool_size": config.agent.pool_size,
        "lanes": [_lane(config, lane, readings) for lane in config.lanes.values()],
        # Each as the lane that it would make of a queue named like its patterns.
        "wildcards": [
            {
                "patterns": [*each.patterns, *(f"!{pattern}" for pattern in each.exclusions)],
                **_lane(config, each.lane(each.patterns[0]), {}),
            }
            for each in config.wildcards
        ],
        "notes": list(config.notes),
        "warnings": [*config.warnings, *missing, *unserved],
        "unwatched": [unwatched.facts(config, each) for each in left],
        "errors": _troubles(config, readings, Trouble.REFUSED, Trouble.SILENT),
    }


def _lane(config: Config, lane: LaneSpec, readings: Mapping[Queue, Reading]) -> Report:
    launch = lane.launch
    directory = launch.cwd()
    return {
        "name": lane.name,
        "type": lane.type,
        "section": lane.section,
        "store": lane.store,
        "min": lane.least,
        "max": config.cap(lane)
        if lane.type is SCHEDULE
        else min(config.cap(lane), config.agent.pool_size),
        "schedule": _schedule(config, lane),
        "batch_size": launch.batch_size,
        "priority": lane.settings.priority,
        "timeout": lane.settings.timeout,
        "memory_limit": lane.settings.memory_limit,
        "argv": [config.redact(word) for word in launch.argv()],
        "directory": directory and config.redact(directory),
        "user": launch.account and launch.account.name,
        # Names only: any value may be a secret.
        "env": sorted({name for name, _ in (*launch.file_env, *launch.env)}),
        "queues": [_queue(config, queue, readings.get(queue)) for queue in lane.queues],
    }


def _schedule(config: Config, lane: LaneSpec) -> Report | None:
    if not isinstance(settings := lane.settings, ScheduleSettings):
        return None
    calendar = settings.calendar
    times = [calendar.after(time.time())]
    while len(times) < TIMES_SHOWN:
        times.append(calendar.after(times[-1]))
    return {
        "cron": str(calendar),
        "overlap": settings.overlap,
        "runs_here": config.runs_here(settings),
        "next": times,
        "next_shown": [calendar.show(each) for each in times],
    }


def _queue(config: Config, queue: Queue, reading: Reading | None) -> Report:
    found: Report = {"name": queue.name, "source": str(queue.origin)}
    if reading is not None:
        cause = config.redact(reading.cause)
        found |= {"depth": reading.depth, "trouble": reading.trouble, "cause": cause or None}
    return found


def _troubles(config: Config, readings: Mapping[Queue, Reading], *wanted: Trouble) -> list[str]:
    """One line for each source and cause, however many queues share them."""
    names: dict[tuple[str, str], list[str]] = {}
    for queue, reading in readings.items():
        if reading.trouble in wanted:
            cause = reading.cause
            if reading.trouble is Trouble.MISSING:
                _, mark, advice = cause.partition("; ")
                cause = f"no such queue yet{mark}{advice}"
            names.setdefault((str(queue.origin), config.redact(cause)), []).append(queue.name)
    return [
        printable(f"cannot read {some(queues)} at {source}: {cause}")
        for (source, cause), queues in names.items()
    ]


def lines(report: Report) -> Iterator[str]:
    return map(printable, _lines(report))


def _lines(report: Report) -> Iterator[str]:
    parts = [count(len(report["lanes"]), "lane"), count(report["pool_size"], "slot")]
    if report["wildcards"]:
        parts.insert(1, count(len(report["wildcards"]), "wildcard"))
    yield f"{report['path']} is valid: {', '.join(parts)}"
    for lane in (*report["lanes"], *report["wildcards"]):
        yield ""
        yield f"{lane['name']}: {_size(lane)}"
        for queue in lane["queues"]:
            names = ", ".join(lane.get("patterns", [queue["name"]]))
            yield f"  watches    {names} at {queue['source']}{_depth(queue)}"
        if lane["schedule"]:
            yield f"  next       {', '.join(lane['schedule']['next_shown'])}"
        yield f"  runs       {shlex.join(lane['argv'])}"
        for key in ("directory", "user"):
            if lane[key]:
                yield f"  {key:<10} {lane[key]}"
        limits = (("priority", str), ("timeout", duration), ("memory_limit", size))
        if given := [f"{key} {show(lane[key])}" for key, show in limits if lane[key]]:
            yield f"  with       {', '.join(given)}"
        if lane["env"]:
            yield f"  env        {some(lane['env'], 12)}"
    for note in report["notes"]:
        yield from ("", note)


def _size(lane: Report) -> str:
    if schedule := lane["schedule"]:
        where = "" if schedule["runs_here"] else ", run by fleet_member 1 and not here"
        return f"schedule, at {schedule['cron']}, overlap {schedule['overlap']}{where}"
    most = count(lane["max"], "worker")
    if lane["type"] == "task":
        kind = "a task for each match" if "patterns" in lane else "task"
        return f"{kind}, up to {most}, batches of {lane['batch_size']:,}"
    kind = "a consumer for each match" if "patterns" in lane else "consumer"
    return f"{kind}, {most}" if lane["min"] == lane["max"] else f"{kind}, {lane['min']} to {most}"


def _depth(queue: Report) -> str:
    if "depth" not in queue:
        return ""
    if queue["depth"] is None:
        trouble = "unreachable" if queue["trouble"] is Trouble.SILENT else queue["trouble"]
        return f": unknown ({trouble})"
    return f": {count(queue['depth'], 'message')}"
