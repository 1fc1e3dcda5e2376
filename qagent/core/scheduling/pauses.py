"""Which lanes an operator means, and which are paused."""

import fnmatch
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

ALL = "*"
MOST_RULES = 10_000
MOST_GLOBS = 100  # each is tried on every lane
LONGEST_PATTERN = 600


def is_pattern(value: object) -> bool:
    return isinstance(value, str) and 0 < len(value) <= LONGEST_PATTERN


def is_glob(pattern: str) -> bool:
    return any(mark in pattern for mark in "*?[")


def unmatched(patterns: Iterable[str], names: Iterable[str]) -> list[str]:
    known = set(names)
    return [
        pattern
        for pattern in patterns
        if pattern not in known and not (is_glob(pattern) and fnmatch.filter(known, pattern))
    ]


class Rule(NamedTuple):
    pattern: str
    paused: bool


class Pauses:
    """Rules in the order given. The last that matches decides, also for lanes that come later."""

    def __init__(self, rules: Iterable[Rule] = ()) -> None:
        """Raises ValueError."""
        self.rules = tuple(rules)
        self._named = {rule.pattern: index for index, rule in enumerate(self.rules)}
        globs = [each for each in self._named if is_glob(each)]
        if len(self.rules) > MOST_RULES or len(globs) > MOST_GLOBS:
            raise ValueError(f"it takes more than {MOST_RULES:,} names or {MOST_GLOBS} globs")
        self._globs = [(re.compile(fnmatch.translate(each)), self._named[each]) for each in globs]

    def cover(self, *names: str) -> bool:
        """Whether the lane that goes by these names is paused."""
        found = [self._named[name] for name in names if name in self._named]
        found += (index for glob, index in self._globs if any(map(glob.match, names)))
        return bool(found) and self.rules[max(found)].paused

    def after(self, patterns: Sequence[str], paused: bool) -> "Pauses":
        """No patterns mean every lane. Rules that can no longer decide anything are dropped."""
        if not patterns or ALL in patterns:
            return Pauses([Rule(ALL, True)] if paused else [])
        given = selection(patterns)
        rules = [
            rule
            for rule in self.rules
            if rule.pattern not in patterns
            and (is_glob(rule.pattern) or not given.cover(rule.pattern))
        ]
        rules += (Rule(pattern, paused) for pattern in dict.fromkeys(patterns))
        return Pauses(_without_idle_resumes(rules))


def _without_idle_resumes(rules: Iterable[Rule]) -> Iterator[Rule]:
    """A resume matters only after a pause that may be of the same lane."""
    ends: set[str] = set()  # both of a lane's names end alike
    any_glob = False
    for rule in rules:
        end, glob = rule.pattern.rpartition("/")[2], is_glob(rule.pattern)
        if rule.paused:
            ends.add(end)
            any_glob |= glob
        if end in ends or any_glob or (glob and ends):
            yield rule


def selection(patterns: Sequence[str]) -> Pauses:
    """Covers the lanes that `patterns` name."""
    return Pauses(Rule(pattern, True) for pattern in patterns or [ALL])
