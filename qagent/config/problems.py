"""Collecting what is wrong with a configuration, so that it is all reported together."""

import os
from collections.abc import Iterable
from typing import NamedTuple

from qagent.text import printable

MAX_ERRORS = 100


class Where(NamedTuple):
    origin: str  # a file, or an environment variable
    line: int = 0

    def __str__(self) -> str:
        return f"{self.origin}:{self.line}" if self.line else self.origin

    def beside(self, path: str) -> str:
        """A relative path starts at the file that gives it, wherever the agent is started."""
        return os.path.join(os.path.dirname(os.path.abspath(self.origin)), path)


class ConfigError(Exception):
    """Each error is one line that gives the place, the fault and the remedy, and no secret."""

    def __init__(self, errors: list[str]) -> None:
        super().__init__("\n".join(errors))
        self.errors = errors


class Problems:
    def __init__(self) -> None:
        self._errors: dict[tuple[Where, str], None] = {}  # ordered sets
        self._warnings: dict[tuple[Where, str], None] = {}
        self._apart: dict[Where, list[str]] = {}

    @property
    def warnings(self) -> list[str]:
        return _lines(self._warnings)

    def warn(self, where: Where, message: str) -> None:
        self._warnings[where, message] = None

    def set_apart(self, places: Iterable[Where]) -> list[str]:
        """From now on, an error at one of these places goes to the returned list instead."""
        found: list[str] = []
        self._apart.update(dict.fromkeys(places, found))
        return found

    def error(self, where: Where, message: str) -> None:
        if where in self._apart:
            self._apart[where].append(printable(f"{where}: {message}"))
            return
        self._errors[where, message] = None
        if len(self._errors) >= MAX_ERRORS:
            last = f"{where.origin}: stopped after {MAX_ERRORS} errors; fix these and check again"
            raise ConfigError([*_lines(self._errors), printable(last)])

    def raise_errors(self) -> None:
        if self._errors:
            raise ConfigError(_lines(self._errors))


class Tolerated(Problems):
    """For a section that workers can do without: its errors are warnings to `problems`."""

    def __init__(self, problems: Problems) -> None:
        super().__init__()
        self.failed = False
        self._warnings = problems._warnings

    def error(self, where: Where, message: str) -> None:
        self.failed = True
        self.warn(where, message)


def _lines(found: dict[tuple[Where, str], None]) -> list[str]:
    in_order = sorted(found, key=lambda problem: problem[0])
    return [printable(f"{where}: {message}") for where, message in in_order]
