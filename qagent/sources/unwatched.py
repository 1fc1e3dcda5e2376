"""Work that waits where no lane looks, and the lines that would serve it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from qagent.config.lanes.wildcards import is_safe
from qagent.config.model import Config, LaneSpec, Origin, Queue
from qagent.config.settings.broker import STORE_KEYS
from qagent.config.settings.sections import QueueSettings
from qagent.core.lane_type import CONSUMER
from qagent.sources.listing import Backlog, Listing
from qagent.text import count, printable, some

MOST_NAMED = 5
LONGEST_NAME = 80
_PLAIN = re.compile(r"[\w.:/{}-]+")


class Unwatched(NamedTuple):
    queue: Queue
    backlog: Backlog
    lane: LaneSpec  # the nearest: one of the origin that listed it

    @property
    def home(self) -> Origin:
        return self.lane.queues[0].origin

    @property
    def elsewhere(self) -> bool:
        """It has a lane's name, under another prefix."""
        return self.queue.origin != self.home


def find(config: Config, listings: Mapping[Origin, Listing]) -> list[Unwatched]:
    """The deepest first. A queue that somebody else serves is none of them."""
    listings = {origin: each for origin, each in listings.items() if each.backlogs}
    if not listings:
        return []
    lanes: defaultdict[Origin, dict[str, LaneSpec]] = defaultdict(dict)
    for lane in config.lanes.values():
        for queue in lane.queues:
            lanes[queue.origin].setdefault(queue.name, lane)
    for each in config.wildcards:
        lanes[each.origin].setdefault("", each.lane(each.patterns[0]))
    twins: defaultdict[str, list[Origin]] = defaultdict(list)  # as by `Queue.place`
    for origin in lanes:
        twins[str(origin)].append(origin)
    found: dict[tuple[str, str], Unwatched] = {}
    for home, listing in listings.items():
        for queue, backlog in listing.backlogs.items():
            name, same = queue.name, twins.get(str(queue.origin), [])
            ignored = any(config.ignores(origin, name) for origin in (home, *same))
            if backlog.served or ignored or any(name in lanes[origin] for origin in same):
                continue
            if queue.origin == home:
                nearest = max(list(lanes[home].values())[:100], key=_takes_more, default=None)
            elif not (same or config.ignores(home, _with_prefix(queue))):
                wild = any(x.origin == home and x.matches(name) for x in config.wildcards)
                nearest = lanes[home].get("" if wild else name)
            else:
                continue
            if nearest:
                found.setdefault(queue.place, Unwatched(queue, backlog, nearest))
    return sorted(found.values(), key=lambda each: -each.backlog.depth)


def grouped(found: Iterable[Unwatched]) -> Iterable[list[Unwatched]]:
    groups: defaultdict[Origin, list[Unwatched]] = defaultdict(list)
    for each in found:
        groups[each.queue.origin].append(each)
    return groups.values()


def summary(group: Sequence[Unwatched]) -> str:
    names = some(f'"{each.queue.name[:LONGEST_NAME]}"' for each in group)
    waiting = count(sum(each.backlog.depth for each in group), "message")
    return printable(f"no lane watches {names} at {group[0].queue.origin}, with {waiting}")


def advice(config: Config, group: Sequence[Unwatched]) -> str:
    """It quotes no more of a command than the name of an option."""
    first, home = group[0], group[0].home
    broker, ignored = config.ignored[home]
    names = [_with_prefix(each.queue) if each.elsewhere else each.queue.name for each in group]
    names = list(filter(_is_plain, names))
    few = 0 < len(names) <= MOST_NAMED
    patterns = ", ".join([*ignored, *names])
    silence = f'write "ignore_queues = {patterns}"' if few else 'add a pattern to "ignore_queues"'
    silence += f" in [{broker}]"
    if first.elsewhere:
        where = f"store:{first.lane.store}" if first.lane.store else broker
        changes = " and ".join(_changes(home, first.queue.origin))
        moved = f"if the application has moved there, {changes} in [{where}]"
        return printable(f"{moved}; or, if they are another application's, {silence}")
    if not few:
        return (
            f'add a section like [{first.lane.section}] with a wildcard in "queues"; or {silence}'
        )
    return f"{_serve(first.lane, names)}; or, if that is meant, {silence}"


def facts(config: Config, each: Unwatched) -> dict[str, Any]:
    age = each.backlog.oldest_age
    return {
        "queue": each.queue.name,
        "source": str(each.queue.origin),
        "depth": each.backlog.depth,
        "oldest_age": age and round(age, 1),
        "advice": advice(config, [each]),
    }


def _with_prefix(queue: Queue) -> str:
    """The name by which `ignore_queues` tells a neighbour's queue from a lane's."""
    return getattr(queue.origin, "prefix", "") + queue.name


def _is_plain(name: str) -> bool:
    return len(name) <= LONGEST_NAME and is_safe(name) and bool(_PLAIN.fullmatch(name))


def _changes(home: Origin, other: Origin) -> Iterator[str]:
    for key in STORE_KEYS:
        if (value := getattr(other, key, None)) != getattr(home, key, None):
            yield f'write "{key} = {value}"' if value else f'remove "{key}"'


def _serve(lane: LaneSpec, names: Sequence[str]) -> str:
    entries = (isinstance(lane.settings, QueueSettings) and lane.settings.queues) or ()
    if not _takes_more(lane):
        return (
            f'add a section like [{lane.section}], with "queues = {", ".join(names)}" and a '
            "command that reads there"
        )
    option = _queue_option(lane)
    command = f', and "{option}={{queues}}" in its command' if option else ""
    if len(entries) > MOST_NAMED or not all(map(_PLAIN.fullmatch, entries)):
        return f'in [{lane.section}], add {", ".join(names)} to "queues"{command}'
    return f'in [{lane.section}], write "queues = {", ".join([*entries, *names])}"{command}'


def _takes_more(lane: LaneSpec) -> bool:
    """Whether its command can be told of more queues."""
    marks = ("{queues}",) if lane.type is CONSUMER else ("{queues}", "{queue}", "QAGENT_QUEUE")
    told = any(mark in word for word in lane.launch.words for mark in marks)
    return told or bool(_queue_option(lane))


def _queue_option(lane: LaneSpec) -> str | None:
    """As in Laravel's --queue=high,low."""
    options = (word.partition("=") for word in lane.launch.words if word.startswith("--"))
    return next((name for name, _, value in options if value == ",".join(lane.launch.queues)), None)
