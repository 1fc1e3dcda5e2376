"""What an operator has asked for, kept in the state directory for the runs that follow.

While no agent runs, commands write these files themselves, perhaps as root. They hold the lock
while they make sure of that, and an agent takes it after it begins to listen. So a command either
reaches the agent, or has written before the agent reads.

Version 2 adds the orders that have an end. A file without any is written as version 1, so that an
earlier release can still read it.
"""

import contextlib
import json
import os
import stat
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, NamedTuple, TypeVar

from qagent.core.scheduling.pauses import Pauses, ProcessIdentity, Rule, TemporaryPause, is_pattern
from qagent.core.set_values import SetValue, SetValues
from qagent.host.state.directory import MOST_BYTES, Damaged, locked, replace, set_aside

T = TypeVar("T")
PAUSED, WINDOW, UNLOGGED = "paused.json", "window.json", "unlogged.json"
NEWEST = {PAUSED: 2, WINDOW: 2, UNLOGGED: 1}
MOST_SETTINGS = MOST_UNLOGGED = 100
LATEST_TIME = 10**11  # which still has a date


class Window(NamedTuple):
    """What one timer window hands to the next."""

    timer: str  # the unit
    settings: SetValues


class UnloggedOrder(NamedTuple):
    """One that was given while no agent ran. The next agent logs it."""

    at: float  # Unix time
    order: str
    account: str
    login: str | None


class OrderFiles:
    """Every method blocks, and may raise OSError. Write only while `locked`."""

    def __init__(self, directory: str) -> None:
        self.directory = directory

    def locked(self) -> contextlib.AbstractContextManager[None]:
        return locked(self.directory)

    def pauses(self) -> Pauses:
        """Raises Damaged."""
        if (content := self._read(PAUSED)) is None:
            return Pauses()
        with self._parsing(PAUSED, "its rules are not valid"):
            rules = _rules(content["rules"])
            listed = _typed(content["temporary"], list) if content["version"] > 1 else []
            temporary = list(map(_temporary_pause, listed))
        try:
            return Pauses(rules, temporary)
        except ValueError as error:
            raise self._damaged(PAUSED, str(error)) from None

    def save_pauses(self, pauses: Pauses) -> None:
        content = {"version": 1, "rules": [rule._asdict() for rule in pauses.rules]}
        if temporary := [
            asdict(each) | {"rules": [rule._asdict() for rule in each.rules]}
            for each in pauses.temporary
        ]:
            content |= {"version": 2, "temporary": temporary}
        replace(self._path(PAUSED), content)

    def window(self) -> Window | None:
        """Raises Damaged."""
        if (content := self._read(WINDOW)) is None:
            return None
        with self._parsing(WINDOW, "its fields are not valid"):
            timer, settings = _typed(content["timer"], str), content["settings"]
            if content["version"] == 1:
                entries = [SetValue(k, _typed(v, str)) for k, v in _typed(settings, dict).items()]
            else:
                entries = list(map(_set_value, _typed(settings, list)))
            if not timer.isprintable() or len(entries) > MOST_SETTINGS:
                raise ValueError
            return Window(timer, SetValues(tuple(entries)))

    def save_window(self, window: Window | None) -> None:
        if not window:
            self._remove(WINDOW)
            return
        content = {"version": 1, "timer": window.timer, "settings": window.settings.in_force}
        if window.settings.ends:
            content |= {"version": 2, "settings": list(map(asdict, window.settings.entries))}
        replace(self._path(WINDOW), content)

    def add_unlogged(self, order: UnloggedOrder) -> None:
        orders = [*self._unlogged(), order][-MOST_UNLOGGED:]
        replace(self._path(UNLOGGED), {"version": 1, "orders": [x._asdict() for x in orders]})

    def take_unlogged(self) -> list[UnloggedOrder]:
        orders = self._unlogged()
        self._remove(UNLOGGED)
        return orders

    def set_aside(self, name: str) -> str:
        return set_aside(self._path(name))

    def _unlogged(self) -> list[UnloggedOrder]:
        """Nothing depends on them, so a damaged file counts as an empty one."""
        with contextlib.suppress(Damaged), self._parsing(UNLOGGED, "its orders are not valid"):
            if content := self._read(UNLOGGED):
                return list(map(_unlogged_order, _typed(content["orders"], list)[-MOST_UNLOGGED:]))
        return []

    def _remove(self, name: str) -> None:
        if os.path.lexists(self._path(name)):
            os.unlink(self._path(name))

    @contextlib.contextmanager
    def _parsing(self, name: str, fault: str) -> Iterator[None]:
        try:
            yield
        except (KeyError, TypeError, ValueError):
            raise self._damaged(name, fault) from None

    def _path(self, name: str) -> str:
        return os.path.join(self.directory, name)

    def _damaged(self, name: str, fault: str) -> Damaged:
        return Damaged(f"{self._path(name)} cannot be used: {fault}")

    def _read(self, name: str) -> dict[str, Any] | None:
        try:
            if not stat.S_ISREG(os.lstat(self._path(name)).st_mode):
                raise self._damaged(name, "it is not a regular file")
        except (FileNotFoundError, NotADirectoryError):
            return None
        try:
            with open(self._path(name), "rb") as file:
                content = json.loads(file.read(MOST_BYTES))
        except OSError as error:
            raise self._damaged(name, str(error.strerror)) from None
        except (ValueError, RecursionError):
            raise self._damaged(name, "it is cut short, or is not JSON") from None
        versions = range(1, NEWEST[name] + 1)
        if not isinstance(content, dict) or content.get("version") not in versions:
            raise self._damaged(name, f"it is not of format version {NEWEST[name]} or earlier")
        return content


def are_settings(value: object) -> bool:
    if not isinstance(value, dict) or len(value) > MOST_SETTINGS:
        return False
    return all(isinstance(each, str) for each in value.values())


def _typed(value: object, kind: type[T]) -> T:
    if type(value) is not kind:
        raise TypeError
    return value


def _time(value: Any) -> float:
    if isinstance(value, bool) or not 0 < value < LATEST_TIME:
        raise ValueError
    return float(value)


def _rules(listed: object) -> tuple[Rule, ...]:
    rules = tuple(Rule(x["pattern"], _typed(x["paused"], bool)) for x in _typed(listed, list))
    if not all(is_pattern(rule.pattern) for rule in rules):
        raise ValueError
    return rules


def _temporary_pause(fields: Any) -> TemporaryPause:
    common = _typed(fields["id"], str), _rules(fields["rules"]), _typed(fields["by"], str)
    if (holder := fields["holder"]) is None:
        return TemporaryPause(*common, until=_time(fields["until"]))
    if not 0 <= (pid := _typed(holder["pid"], int)) < 2**31:
        raise ValueError
    process = ProcessIdentity(_typed(holder["boot"], str), pid, _typed(holder["born"], int))
    return TemporaryPause(*common, during=_typed(fields["during"], str), holder=process)


def _set_value(fields: Any) -> SetValue:
    until = None if fields["until"] is None else _time(fields["until"])
    return SetValue(_typed(fields["key"], str), _typed(fields["text"], str), until)


def _unlogged_order(fields: Any) -> UnloggedOrder:
    login = None if fields["login"] is None else _typed(fields["login"], str)
    order, account = _typed(fields["order"], str), _typed(fields["account"], str)
    return UnloggedOrder(_time(fields["at"]), order, account, login)
