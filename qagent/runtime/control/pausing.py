"""Pausing and resuming, as the agent does it and as a command does while no agent runs."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from qagent.config.model import Config, LaneSpec
from qagent.core.scheduling.pauses import (
    ALL,
    Pauses,
    Rule,
    TemporaryPause,
    is_glob,
    selection,
    unmatched,
)
from qagent.host.processes.identity import identify
from qagent.host.state.directory import Damaged
from qagent.host.state.order_files import PAUSED, OrderFiles
from qagent.runtime.control import pause_words
from qagent.service.control.protocol import Refused, Reply, Request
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


def discoverable(config: Config, patterns: Iterable[str]) -> Iterator[str]:
    """Those that may mean a lane which a wildcard has yet to find."""
    for pattern in patterns:
        for wildcard in config.wildcards:
            name = pattern.removeprefix(f"{wildcard.launch.store}/")
            if is_glob(pattern) or wildcard.matches(name):
                yield pattern


def _remedy(pattern: str, names: Iterable[str]) -> str:
    """People name a store, or a section whose queues start with its name."""
    for mark in "/.":
        if sum(name.startswith(pattern + mark) for name in names) > 1:
            return f"did you mean '{pattern}{mark}*'?"
    return suggestion(pattern, names)


def carry_out(
    request: Request, before: Pauses, lanes: Mapping[str, str], now: float, also: Iterable[str] = ()
) -> tuple[Pauses, Reply]:
    """A pause or a resume. `lanes` and `also` are as for `pick`. Raises Refused."""
    try:
        if request.command == "pause":
            return _pause(request, before, _named(request, lanes, also), now)
        if request.pause_id:
            return _lift(request.pause_id, before, lanes)
        rules = [*before.rules, *(rule for each in before.temporary for rule in each.rules)]
        named = _named(request, lanes, [*also, *(rule.pattern for rule in rules)])
        return _resume(request.lanes, before, named, lanes)
    except ValueError as error:
        raise Refused(f"too many pauses: {error}; `qagent resume` clears them") from None


def _named(request: Request, lanes: Mapping[str, str], also: Iterable[str]) -> dict[str, str]:
    return {name: lanes[name] for name in pick(request.lanes, lanes, also)}


def _pause(
    request: Request, before: Pauses, named: Mapping[str, str], now: float
) -> tuple[Pauses, Reply]:
    text = describe("paused", request.lanes, list(named))
    reply: Reply = {"message": text, "warnings": [], "lanes": list(named)}
    if not (request.duration or request.during):
        return before.after(request.lanes, paused=True), reply
    caller = request.caller
    pause = TemporaryPause(
        request.pause_id or _new_id(before, now),
        Pauses().after(request.lanes, paused=True).rules,
        str(caller or "an operator"),
        until=now + request.duration if request.duration else None,
        during=request.during or None,
        holder=identify(caller.pid if caller else 0) if request.during else None,
    )
    after, end = before.adding(pause), pause_words.end_of(pause)
    reply |= {"message": f"{text} {end}", "id": pause.id, "until": pause.until}
    if pause.until:
        reply["warnings"] = _still_paused(after, named, unless=end)
    return after, reply


def _new_id(pauses: Pauses, now: float) -> str:
    ids = (f"{number % 2**32:08x}" for number in itertools.count(int(now * 1000)))
    return next(new for new in ids if all(each.id != new for each in pauses.temporary))


def _resume(
    patterns: Sequence[str], before: Pauses, named: Mapping[str, str], lanes: Mapping[str, str]
) -> tuple[Pauses, Reply]:
    """It spares the pause of a command that still runs: that is someone else's migration."""
    spared = [x for x in before.temporary if x.during and not pause_words.is_abandoned(x)]
    after = before.after(patterns, paused=False, spared=spared)
    # `resume mail` leaves the rules of `pause DE/mail` in place, with nothing to decide.
    spent = [
        each
        for each in after.temporary
        if each not in before.temporary
        and not any(rule.paused and is_glob(rule.pattern) for rule in each.rules)
        and not _lanes_of(each, {x.pattern: x.pattern for x in each.rules} | dict(lanes))
    ]
    text = describe("resumed", patterns, list(named))
    warnings = [
        f"{pause_words.names(each.rules)}: still paused {pause_words.end_of(each)} for {each.by}; "
        f"`qagent resume --id {each.id}` lifts that pause now"
        for each in spared
        if not patterns or _lanes_of(each, named)
    ]
    return after.without(spent), {"message": text, "warnings": warnings, "lanes": list(named)}


def _lift(pause_id: str, before: Pauses, lanes: Mapping[str, str]) -> tuple[Pauses, Reply]:
    if not (pause := next((each for each in before.temporary if each.id == pause_id), None)):
        text = f"there is no pause with the id {pause_id}; it may have ended, or been lifted"
        return before, {"message": text, "warnings": [], "lanes": [], "id": None}
    after, named = before.without([pause]), _lanes_of(pause, lanes)
    text = f"lifted the pause of {pause_words.names(pause.rules)}"
    warnings = _still_paused(after, named)
    return after, {"message": text, "warnings": warnings, "lanes": list(named), "id": pause_id}


def _lanes_of(pause: TemporaryPause, lanes: Mapping[str, str]) -> dict[str, str]:
    layer = Pauses(pause.rules)
    return {name: short for name, short in lanes.items() if layer.cover(name, short)}


def _still_paused(pauses: Pauses, lanes: Mapping[str, str], unless: str = "") -> list[str]:
    by_end = defaultdict(list)
    for name, short in lanes.items():
        if pauses.cover(name, short):
            by_end[pause_words.end_for(pauses, name, short)].append(name)
    by_end.pop(unless, None)
    return [f"another pause holds {some(names)} {end}" for end, names in by_end.items()]


def starts_anew(request: Request) -> bool:
    """Whether it says enough to stand in for what a damaged file held."""
    temporary = request.duration or request.during or request.pause_id
    return not temporary and (not request.lanes or ALL in request.lanes)


def clear_damage(saved: OrderFiles, anew: bool) -> list[str]:
    """Make way for a new file, and return what to say of that. Call it with the lock held."""
    try:
        saved.pauses()
    except Damaged as error:
        if not anew:
            raise Refused(damage(error)) from None
        return [f"the damaged file is kept as {saved.set_aside(PAUSED)}"]
    return []


def describe(verb: str, patterns: Sequence[str], lanes: Sequence[str]) -> str:
    if not patterns:
        return f"{verb} all lanes"
    if not lanes:
        return f"{verb} {some(patterns)}"
    return f"{verb} {count(len(lanes), 'lane')}: {some(lanes)}"
