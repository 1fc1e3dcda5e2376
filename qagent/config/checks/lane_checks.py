"""Keys of one lane's section that are each valid but do not go together."""

import os
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from qagent.config.lanes.builder import LaneSection
from qagent.config.settings.declare import Section
from qagent.config.settings.sections import ConsumerSettings, QueueSettings, ScheduleSettings
from qagent.config.settings.sources import DEFAULT_SOURCE, SOURCES, source_type
from qagent.config.syntax.kinds import STRATEGIES
from qagent.config.syntax.patterns import QueueEntries
from qagent.text import size

Faults = Iterator[tuple[str, str]]  # the key to point at, and what is wrong

_THRESHOLDS = ("scale_up_threshold", "scale_down_threshold")
_STRATEGY_KEYS = {
    "target": "utilization",
    **dict.fromkeys(_THRESHOLDS, "utilization"),
    "target_wait": "latency",
}
_AUTOSCALING_KEYS = (
    "strategy",
    *_STRATEGY_KEYS,
    "smoothing_window",
    "scale_up_cooldown",
    "scale_down_cooldown",
    "scale_up_step",
    "scale_down_step",
)
# Programs that run an argument as code, and the option that says so.
_INTERPRETERS = (
    (r"(ba|da|a|z|k|mk|fi|t?c)?sh|su|runuser|flock|python[\d.]*", r"-[A-Za-z]*c[a-z]*|--command"),
    (r"php[\d.]*", r"-r"),
    (r"perl|ruby|node(js)?", r"-[a-z]*[eE]|--eval"),
)


def faults(section: Section[Any]) -> Faults:
    settings = section.settings
    if isinstance(settings, QueueSettings):
        yield from _source(section)
        yield from _wildcards(section)
    if settings.memory and settings.memory_limit and settings.memory > settings.memory_limit:
        yield (
            "memory",
            f"memory {size(settings.memory)} is above memory_limit {size(settings.memory_limit)}, "
            "so each worker would be killed; lower one or raise the other",
        )
    if isinstance(settings, ConsumerSettings):
        yield from _consumer(section, settings)
    elif isinstance(settings, ScheduleSettings):
        if any(map(_names_queue, settings.command)):
            yield "command", "command has a queue placeholder, but a schedule has no queue"
    elif "queues" not in section.given:
        yield "", 'has no "queues"; name at least one'


def doubts(section: LaneSection) -> Faults:
    spaced = [name for name in section.settings.queues or () if " " in name]
    if spaced and not re.search("[\"']", section.raw.entries["queues"].text):
        yield (
            "queues",
            f'queues: "{spaced[0]}" is one name; put commas between several, or quote it',
        )
    for name in QueueEntries.of(section.settings.queues or ()).names:
        if name.startswith("!"):
            yield "queues", f'queues: "{name}" is a name; it leaves a queue out only beside * or ?'


def _source(section: LaneSection) -> Faults:
    if "source" in section.broken:
        return
    name = section.settings.source
    source = source_type(name)
    owners = {each.key: owner for owner, each in SOURCES.items() if each.key}
    owners["broker"] = DEFAULT_SOURCE
    for key, owner in owners.items():
        if key != source.key and key in section.given:
            yield key, f'"{key}" needs "source = {owner}"; set that or remove it'
    if source.key and not source.brokered and source.key not in section.given:
        yield "source", f'"source = {name}" needs "{source.key}"; add it'


def _wildcards(section: LaneSection) -> Faults:
    settings = section.settings
    _, patterns, exclusions = QueueEntries.of(settings.queues or ())
    if not (patterns or exclusions):
        return
    if not patterns:
        yield (
            "queues",
            f'queues: "!{exclusions[0]}" is left out of nothing; add a pattern such as *',
        )
    elif not source_type(settings.source).brokered:
        yield "queues", f'queues: * and ? need "source = {DEFAULT_SOURCE}"; name each queue'
    elif any(map(_names_queue, _code(settings.command))):
        yield (
            "command",
            "command would run a discovered queue's name as code; in a script, write "
            '"$QAGENT_QUEUE" in place of the placeholder',
        )


def _names_queue(word: str) -> bool:
    return "{queue}" in word or "{queues}" in word


def _code(words: Sequence[str]) -> Iterator[str]:
    """The program, and each argument that is a script, as in `sh -c SCRIPT`."""
    yield from words[:1]
    options: set[str] = set()
    script_is_next = False
    for before, word in pairwise(("", *words)):
        if options and word.startswith(("--command=", "--eval=")):
            yield word
        elif script_is_next and not word.startswith(("-", "+")) and before not in ("-o", "+o"):
            script_is_next = False
            options.clear()
            yield word
        elif any(re.fullmatch(option, word) for option in options):
            script_is_next = True
        else:
            program = os.path.basename(word)
            options.update(option for name, option in _INTERPRETERS if re.fullmatch(name, program))


def _consumer(section: LaneSection, settings: ConsumerSettings) -> Faults:
    given = section.given
    bounds = [key for key in ("min", "max") if key in given]
    if "queues" not in given and any(map(_names_queue, settings.command)):
        yield "command", 'command has a queue placeholder but there are no "queues"; name them'
    if bounds and "processes" in given:
        yield (
            bounds[0],
            f'has both "processes" and "{bounds[0]}"; keep "processes" for a fixed pool, or '
            '"min" and "max" for an autoscaled one',
        )
    elif bounds:
        yield from _autoscaled(section, settings)
    else:
        for key in _AUTOSCALING_KEYS:
            if key in given and (key, settings.strategy) != ("strategy", "fixed"):
                yield (
                    key,
                    f'"{key}" does nothing in a fixed pool; remove it, or use "min" and "max"',
                )


def _autoscaled(section: LaneSection, settings: ConsumerSettings) -> Faults:
    given = section.given
    if "queues" not in given:
        yield "", 'is autoscaled but has no "queues" to watch; name them, or use "processes"'
    if settings.min and settings.max and settings.min > settings.max:
        yield "min", f"min {settings.min} is above max {settings.max}; lower one or raise the other"
    if "strategy" in section.broken:
        return
    for key, strategy in _STRATEGY_KEYS.items():
        # A plugin may use any of them.
        if key in given and settings.strategy != strategy and settings.strategy in STRATEGIES:
            yield key, f'"{key}" needs "strategy = {strategy}"; set that or remove it'
    if settings.strategy == "latency" and "target_wait" not in given:
        yield "strategy", '"strategy = latency" needs "target_wait"; add it'
    for one, other in (_THRESHOLDS, _THRESHOLDS[::-1]):
        if one in given and other not in given:
            yield one, f'has "{one}" without "{other}"; give both, or use "target"'
    if given >= {"target", *_THRESHOLDS}:
        yield "target", 'has both "target" and thresholds; remove one'
    up, down = settings.scale_up_threshold, settings.scale_down_threshold
    if up is not None and down is not None and down >= up:
        yield (
            _THRESHOLDS[1],
            f"scale_down_threshold {down:g} must be below scale_up_threshold {up:g}",
        )
