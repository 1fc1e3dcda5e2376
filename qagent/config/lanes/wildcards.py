"""Lanes for the queues that a broker lists. Whoever may declare a queue chose those names."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from qagent.config.lanes.builder import MAX_LANES
from qagent.config.model import Config, Origin, Queue
from qagent.config.syntax import kinds
from qagent.text import count, printable, some

_PREFIX = "wildcards: "


def is_safe(name: str) -> bool:
    """Whether a name is plain text that cannot pass for an option or lead out of a directory."""
    try:
        kinds.NAME.parse(name)
    except ValueError:
        return False
    return name == name.strip() != "" and name[0] not in "-+@/" and ".." not in name.split("/")


def discovered(config: Config, names: Mapping[Origin, Iterable[str]]) -> Config:
    """`config` with a lane for each listed queue that a wildcard matches.

    The lanes and warnings of an earlier call are replaced.
    """
    listed = {origin: sorted(set(each)) for origin, each in names.items()}
    lanes = {name: lane for name, lane in config.lanes.items() if not lane.discovered}
    # Stores that share a vhost share its queues, but two sections never do.
    owners = {queue: "" for lane in lanes.values() for queue in lane.queues}
    unsafe: set[str] = set()
    surplus = 0
    for wildcard in config.wildcards:
        for name in filter(wildcard.matches, listed.get(wildcard.origin, ())):
            queue = Queue(wildcard.origin, name)
            if owners.setdefault(queue, wildcard.section) != wildcard.section:
                continue
            if not is_safe(name):
                unsafe.add(name)
            elif len(lanes) >= MAX_LANES:
                surplus += 1
            else:
                lane = wildcard.lane(name)
                lanes.setdefault(lane.name, lane)

    warnings = [each for each in config.warnings if not each.startswith(_PREFIX)]
    if unsafe:
        shown = some(f'"{printable(name[:80])}"' for name in sorted(unsafe))
        warnings.append(
            f"{_PREFIX}skipped {count(len(unsafe), 'queue')} whose name could pass for an option "
            f"or a path, or holds invisible characters: {shown}"
        )
    if surplus:
        warnings.append(
            f"{_PREFIX}skipped {count(surplus, 'queue')} past the limit of {MAX_LANES:,} lanes; "
            "narrow the patterns"
        )
    place = {section: index for index, section in enumerate(config.sections)}
    in_order = sorted(lanes.values(), key=lambda lane: place[lane.section])
    return replace(config, lanes={lane.name: lane for lane in in_order}, warnings=tuple(warnings))
