"""Which lanes an operator means, and which are paused."""

import fnmatch
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from qagent.core.carried import Carried

ALL = "*"
MOST_RULES = 10_000
MOST_GLOBS = 100  # each is tried on every lane
MOST_TEMPORARY = 50
LONGEST_PATTERN = 600


def is_pattern(value: object) -> bool:
    return isinstance(value, str) and 0 < len(value) <= LONGEST_PATTERN


def is_glob(pattern: str) -> bool:
    return any(mark in pattern for mark in "*?[")


def means(pattern: str, *names: str) -> bool:
    """Whether it means the lane that goes by these names."""
    return any(name == pattern or fnmatch.fnmatchcase(name, pattern) for name in names)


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


@dataclass(frozen=True)
class ProcessIdentity:
    """A pid alone may come to be another process's."""

    boot: str
    pid: int
    born: int  # in clock ticks since the boot; 0 is unknown


@dataclass(frozen=True)
class TemporaryPause:
    """One of `--for` or of `--during`. It has rules of its own, so that its end lifts no other."""

    id: str
    rules: tuple[Rule, ...]
    by: str
    until: float | None = None  # Unix time
    during: str | None = None  # the program's name
    holder: ProcessIdentity | None = None  # the `pause --during` that is to lift it


class Pauses:
    """Rules in the order given. The last that matches decides, also for lanes that come later.

    A lane is also paused while any temporary pause covers it.
    """

    rules: Carried[tuple[Rule, ...]]
    temporary: Carried[tuple[TemporaryPause, ...]]

    def __init__(
        self, rules: Iterable[Rule] = (), temporary: Iterable[TemporaryPause] = ()
    ) -> None:
        """Raises ValueError."""
        self.rules, self.temporary = tuple(rules), tuple(temporary)
        self._named = {rule.pattern: index for index, rule in enumerate(self.rules)}
        globs = [each for each in self._named if is_glob(each)]
        if len(self.rules) > MOST_RULES or len(globs) > MOST_GLOBS:
            raise ValueError(f"it takes more than {MOST_RULES:,} names or {MOST_GLOBS} globs")
        if len(self.temporary) > MOST_TEMPORARY:
            raise ValueError(f"it takes more than {MOST_TEMPORARY} pauses of --for and --during")
        self._globs = [(re.compile(fnmatch.translate(each)), self._named[each]) for each in globs]
        self._layers = [(each, Pauses(each.rules)) for each in self.temporary]

    def cover(self, *names: str) -> bool:
        """Whether the lane that goes by these names is paused."""
        return self.lasts(*names) or bool(self.covering(*names))

    def lasts(self, *names: str) -> bool:
        """Whether it has a pause without an end."""
        found = [self._named[name] for name in names if name in self._named]
        found += (index for glob, index in self._globs if any(map(glob.match, names)))
        return bool(found) and self.rules[max(found)].paused

    def covering(self, *names: str) -> list[TemporaryPause]:
        return [pause for pause, layer in self._layers if layer.lasts(*names)]

    def over(self, now: float) -> list[TemporaryPause]:
        return [each for each in self.temporary if each.until and each.until <= now]

    def after(
        self, patterns: Sequence[str], paused: bool, spared: Collection[TemporaryPause] = ()
    ) -> "Pauses":
        """No patterns mean every lane. A resume also lifts the temporary pauses not `spared`."""
        temporary = (
            each
            if paused or each in spared
            else replace(each, rules=_after(each.rules, patterns, paused))
            for each in self.temporary
        )
        return Pauses(_after(self.rules, patterns, paused), (x for x in temporary if x.rules))

    def adding(self, new: TemporaryPause) -> "Pauses":
        """It takes the place of one that it prolongs."""

        def superseded(old: TemporaryPause) -> bool:
            prolonged = old.until and new.until and old.until <= new.until
            return old.id == new.id or bool(prolonged and old.rules == new.rules)

        return Pauses(self.rules, [*(x for x in self.temporary if not superseded(x)), new])

    def without(self, lifted: Collection[TemporaryPause]) -> "Pauses":
        return Pauses(self.rules, (each for each in self.temporary if each not in lifted))


def _after(before: Iterable[Rule], patterns: Sequence[str], paused: bool) -> tuple[Rule, ...]:
    """Rules that can no longer decide anything are dropped."""
    if not patterns or ALL in patterns:
        return (Rule(ALL, True),) if paused else ()
    given = selection(patterns)
    rules = [
        rule
        for rule in before
        if rule.pattern not in patterns and (is_glob(rule.pattern) or not given.cover(rule.pattern))
    ]
    rules += (Rule(pattern, paused) for pattern in dict.fromkeys(patterns))
    return tuple(_without_idle_resumes(rules))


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
