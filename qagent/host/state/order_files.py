"""What an operator has asked for, kept in the state directory for the runs that follow.

While no agent runs, commands write these files themselves, perhaps as root. They hold the lock
while they make sure of that, and an agent takes it after it begins to listen. So a command either
reaches the agent, or has written before the agent reads.
"""

import contextlib
import json
import os
import stat
from collections.abc import Mapping
from typing import Any, NamedTuple

from qagent.core.scheduling.pauses import Pauses, Rule, is_pattern
from qagent.host.state.directory import MOST_BYTES, Damaged, locked, replace, set_aside

VERSION = 1
PAUSED, WINDOW = "paused.json", "window.json"
MOST_SETTINGS = 100


class Window(NamedTuple):
    """What one timer window hands to the next."""

    timer: str  # the unit
    settings: Mapping[str, str]  # from `qagent set`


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
        rules = content.get("rules")
        if not isinstance(rules, list) or not all(map(_is_rule, rules)):
            raise self._damaged(PAUSED, "its rules are not valid")
        try:
            return Pauses(Rule(rule["pattern"], rule["paused"]) for rule in rules)
        except ValueError as error:
            raise self._damaged(PAUSED, str(error)) from None

    def save_pauses(self, pauses: Pauses) -> None:
        self._write(PAUSED, {"rules": [rule._asdict() for rule in pauses.rules]})

    def window(self) -> Window | None:
        """Raises Damaged."""
        if (content := self._read(WINDOW)) is None:
            return None
        timer, settings = content.get("timer"), content.get("settings")
        if not isinstance(timer, str) or not timer.isprintable() or not are_settings(settings):
            raise self._damaged(WINDOW, "its fields are not valid")
        return Window(timer, content["settings"])

    def save_window(self, window: Window | None) -> None:
        if window:
            self._write(WINDOW, window._asdict())
        elif os.path.lexists(self._path(WINDOW)):
            os.unlink(self._path(WINDOW))

    def set_aside(self, name: str) -> str:
        return set_aside(self._path(name))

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
        if not isinstance(content, dict) or content.get("version") != VERSION:
            raise self._damaged(name, f"it is not of format version {VERSION}")
        return content

    def _write(self, name: str, content: Mapping[str, Any]) -> None:
        replace(self._path(name), {"version": VERSION, **content})


def are_settings(value: object) -> bool:
    if not isinstance(value, dict) or len(value) > MOST_SETTINGS:
        return False
    return all(isinstance(each, str) for each in value.values())


def _is_rule(rule: object) -> bool:
    if not isinstance(rule, dict):
        return False
    return is_pattern(rule.get("pattern")) and isinstance(rule.get("paused"), bool)
