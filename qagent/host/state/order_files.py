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
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from qagent.core.scheduling.pauses import Pauses, Rule, TemporaryPause, is_pattern
from qagent.core.set_values import SetValue, SetValues
from qagent.host.state.directory import MOST_BYTES, Damaged, locked, replace, set_aside
from qagent.host.state.plain import MALFORMED, plain, restored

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
            rules = _listed(Rule, content["rules"], _is_rule)
            listed = content["temporary"] if content["version"] > 1 else []
            temporary = _listed(TemporaryPause, listed, _is_pause)
        try:
            return Pauses(rules, temporary)
        except ValueError as error:
            raise self._damaged(PAUSED, str(error)) from None

    def save_pauses(self, pauses: Pauses) -> None:
        content = {"version": 1, "rules": plain(pauses.rules)}
        if pauses.temporary:
            content |= {"version": 2, "temporary": plain(pauses.temporary)}
        replace(self._path(PAUSED), content)

    def window(self) -> Window | None:
        """Raises Damaged."""
        if (content := self._read(WINDOW)) is None:
            return None
        with self._parsing(WINDOW, "its fields are not valid"):
            timer, settings = restored(str, content["timer"]), content["settings"]
            if content["version"] == 1:
                settings = [{"key": key, "text": text} for key, text in settings.items()]
            entries = _listed(SetValue, settings, lambda x: x.until is None or _is_time(x.until))
            if not timer.isprintable() or len(entries) > MOST_SETTINGS:
                raise ValueError
            return Window(timer, SetValues(tuple(entries)))

    def save_window(self, window: Window | None) -> None:
        if not window:
            self._remove(WINDOW)
            return
        content = {"version": 1, "timer": window.timer, "settings": window.settings.in_force}
        if window.settings.ends:
            content |= {"version": 2, "settings": plain(window.settings.entries)}
        replace(self._path(WINDOW), content)

    def add_unlogged(self, order: UnloggedOrder) -> None:
        orders = [*self._unlogged(), order][-MOST_UNLOGGED:]
        replace(self._path(UNLOGGED), {"version": 1, "orders": plain(orders)})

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
                return _listed(UnloggedOrder, content["orders"], lambda each: _is_time(each.at))
        return []

    def _remove(self, name: str) -> None:
        if os.path.lexists(self._path(name)):
            os.unlink(self._path(name))

    @contextlib.contextmanager
    def _parsing(self, name: str, fault: str) -> Iterator[None]:
        try:
            yield
        except MALFORMED:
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


def _listed(kind: type[T], listed: object, is_valid: Callable[[T], bool]) -> list[T]:
    if not isinstance(listed, list):
        raise TypeError
    if not all(map(is_valid, found := [restored(kind, each) for each in listed])):
        raise ValueError
    return found


def _is_time(value: float) -> bool:
    return 0 < value < LATEST_TIME


def _is_rule(rule: Rule) -> bool:
    return is_pattern(rule.pattern)


def _is_pause(pause: TemporaryPause) -> bool:
    """It has exactly one kind of end."""
    if holder := pause.holder:
        pid_fits = isinstance(holder.pid, int) and 0 <= holder.pid < 2**31
        ends = pid_fits and bool(pause.during) and pause.until is None
    else:
        ends = pause.during is None and _is_time(pause.until or 0)
    return ends and all(map(_is_rule, pause.rules))
