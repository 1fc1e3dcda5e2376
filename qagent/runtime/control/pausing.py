"""Pausing and resuming, as the agent does it and as a command does while no agent runs."""

from collections.abc import Iterable, Mapping, Sequence

from qagent.config.model import LaneSpec
from qagent.core.scheduling.pauses import ALL, Pauses, Rule, selection, unmatched
from qagent.host.state.directory import Damaged
from qagent.host.state.order_files import PAUSED, OrderFiles
from qagent.service.control.protocol import Refused
from qagent.text import count, some, suggestion

MOST_ERRORS = 3  # finding the nearest of many names is slow
EVERYTHING = Pauses([Rule(ALL, True)])


def damage(error: Damaged) -> str:
    return (
        f"{error}. Every lane is held; `qagent resume` or `qagent pause` with no names sets "
        "the file aside and starts anew"
    )


def names_of(specs: Iterable[LaneSpec]) -> dict[str, str]:
    """Each lane's name, with its name within its store."""
    return {spec.name: spec.short_name for spec in specs}


def pick(patterns: Sequence[str], lanes: Mapping[str, str], also: Iterable[str] = ()) -> list[str]:
    """The lanes named. Raises Refused if a pattern matches neither a lane nor one of `also`."""
    names = dict.fromkeys([*lanes, *lanes.values()])
    if missing := unmatched(patterns, [*names, *also, ALL]):
        raise Refused(
            *(f'no lane matches "{each}"; {_remedy(each, names)}' for each in missing[:MOST_ERRORS])
        )
    chosen = selection(patterns)
    return [name for name, short in lanes.items() if chosen.cover(name, short)]


def _remedy(pattern: str, names: Iterable[str]) -> str:
    """People name a store, or a section whose queues start with its name."""
    for mark in "/.":
        if sum(name.startswith(pattern + mark) for name in names) > 1:
            return f"did you mean '{pattern}{mark}*'?"
    return suggestion(pattern, names)


def changed(before: Pauses, patterns: Sequence[str], paused: bool) -> Pauses:
    try:
        return before.after(patterns, paused)
    except ValueError as error:
        raise Refused(f"too many pauses: {error}; `qagent resume` clears them") from None


def clear_damage(saved: OrderFiles, patterns: Sequence[str]) -> list[str]:
    """Make way for a new file, and return what to say of that. Call it with the lock held.

    Only an order for all lanes says enough to stand in for what a damaged file held.
    """
    try:
        saved.pauses()
    except Damaged as error:
        if patterns and ALL not in patterns:
            raise Refused(damage(error)) from None
        return [f"the damaged file is kept as {saved.set_aside(PAUSED)}"]
    return []


def describe(verb: str, patterns: Sequence[str], lanes: Sequence[str]) -> str:
    if not patterns:
        return f"{verb} all lanes"
    if not lanes:
        return f"{verb} {some(patterns)}"
    return f"{verb} {count(len(lanes), 'lane')}: {some(lanes)}"
