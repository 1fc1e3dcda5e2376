"""What follows from the statistics."""

from collections.abc import Iterator, Mapping
from typing import Any

from qagent.text import count, size, some

NOTABLE = 0.05  # of the time
MOST_LANES = 5
MOST_GROWTH = 2  # processors and databases are not measured, so the pool grows in steps
_EXIT_CODES = {
    "126": "the command cannot be run",
    "127": "the command is not found",
    "137": "SIGKILL: out of memory, or past a deadline",
    "139": "a segmentation fault",
    "143": "SIGTERM",
}

Summary = Mapping[str, Any]
Advice = dict[str, Any]


def about_pool(summary: Summary, pool_size: int) -> Iterator[Advice]:
    """`summary` must cover only time at this `pool_size`."""
    seconds = summary["seconds"]
    shares = {state: spent / (sum(seconds.values()) or 1) for state, spent in seconds.items()}
    if shares["no_slot"] >= NOTABLE:
        yield _slots(summary, pool_size, shares["no_slot"], shares["no_memory"])
    if shares["no_memory"] >= NOTABLE:
        yield _memory(summary, pool_size, shares["no_memory"])
    if shares["cooldown"] >= NOTABLE and not _pool_failures(summary):
        text = (
            f"Starts were held back {shares['cooldown']:.0%} of the time with no worker failing: "
            "lower spawn_interval, or look in the log for workers that exit with nothing done."
        )
        yield {"about": "cooldown", "text": text}


def _pool_failures(summary: Summary) -> int:
    """A schedule's failure holds no start back."""
    of_runs = (summary["failures"].get(lane, {}).values() for lane in summary["schedules"])
    return int(summary["workers"]["failed"] - sum(map(sum, of_runs)))


def _slots(summary: Summary, pool_size: int, share: float, short_share: float) -> Advice:
    shortage, spent = summary["shortage"], summary["seconds"]["no_slot"]
    more = unmet = shortage["no_slot_unmet"] / spent
    text = f"Lanes had no slot {share:.0%} of the time and wanted {_workers(unmet)} more on average"
    caution = ""
    if (measured := shortage["no_slot_measured"]) >= spent / 2:
        more = shortage["no_slot_room"] / measured
        free = size(shortage["no_slot_free"] / measured)
        fitting = "all" if round(more, 1) >= round(unmet, 1) else f"{round(more, 1):g}"
        text += f", while {free} was free, enough for {fitting} of them"
    else:
        caution = " Memory was not measured, so check that there is enough."
    if round(more) < 1 or short_share >= share:
        cause = "memory is the limit" if round(unmet) >= 1 else "little was wanted"
        return {"about": "slots", "text": f"{text}. A larger pool would not help: {cause}."}
    larger = min(pool_size + round(more), MOST_GROWTH * pool_size)
    text += f". Raise pool_size from {pool_size} to {larger}"
    if larger < pool_size + round(more):
        text += ", and look again before going further"
    return {"about": "slots", "text": f"{text}.{caution}", "pool_size": larger}


def _memory(summary: Summary, pool_size: int, share: float) -> Advice:
    shortage, spent = summary["shortage"], summary["seconds"]["no_memory"]
    workers, lacking = shortage["no_memory_workers"] / spent, shortage["no_memory_lacking"] / spent
    text = (
        f"Lanes had no memory {share:.0%} of the time, with {round(workers, 1):g} of "
        f"{count(pool_size, 'slot')} in use on average. "
    )
    larger_host = f"give the host about {size(lacking)} more" if lacking else "add memory"
    advice: Advice = {"about": "memory", "more_memory": round(lacking)}
    if 1 <= round(workers) < pool_size:
        advice["pool_size"] = round(workers)
        return advice | {"text": f"{text}Lower pool_size to {round(workers)}, or {larger_host}."}
    return advice | {"text": f"{text}Lower free_buffer, or {larger_host}."}


def about_failures(summary: Summary) -> Iterator[Advice]:
    lanes = sorted(summary["failures"].items(), key=lambda each: -sum(each[1].values()))
    for lane, codes in lanes[:MOST_LANES]:
        ranked = sorted(codes, key=lambda code: -codes[code])
        meaning = f" ({_EXIT_CODES[ranked[0]]})" if ranked[0] in _EXIT_CODES else ""
        text = f"{lane} failed {count(sum(codes.values()), 'time')}, "
        if len(codes) > 1:
            text += f"mostly with exit code {ranked[0]}{meaning}, also {some(ranked[1:])}."
        else:
            text += f"with exit code {ranked[0]}{meaning}."
        if kills := summary["oom_kills"].get(lane):
            other = "add memory" if lane in summary["schedules"] else "lower batch_size"
            text += f" Memory ran out {count(kills, 'time')}: raise memory_limit, or {other}."
        yield {"about": "failures", "text": text, "lane": lane, "exit_codes": codes}
    if rest := lanes[MOST_LANES:]:
        yield {"about": "failures", "text": f"Also failed: {some(lane for lane, _ in rest)}."}


def _workers(average: float) -> str:
    return f"{round(average, 1):g} worker{'' if round(average, 1) == 1 else 's'}"
