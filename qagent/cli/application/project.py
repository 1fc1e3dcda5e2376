"""An application's directory: its variables, its packages, and the consumers that it needs."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from qagent.cli.application.values import Referenced, Undetermined
from qagent.cli.application.worker_command import WorkerCommand
from qagent.cli.drafts.draft import refusal, shown
from qagent.config.syntax.composer import packages_in
from qagent.config.syntax.dotenv.dialects import EnvDialect
from qagent.config.syntax.envfile import EnvFileError, read_env_file

_ASKING_HELPS = re.compile(r"only (PHP|Symfony) can|no YAML file|is not YAML", re.I)
Keys = dict[str, str]

UNSEEN_FAILURES = "Failed jobs are not watched"


@dataclass
class PoolSize:
    """How many workers a command has today."""

    most: int
    why: str
    slots: int  # what it adds to the pool: less than `most` where queues share their workers
    least: int = 0


@dataclass
class AlikeWorkers:
    """Today's workers that have one command."""

    command: WorkerCommand
    environ: Keys = field(repr=False)
    nice: int = 0
    is_running: bool = False  # or else it was given with --worker
    count: int = 1

    @property
    def origin(self) -> str:
        return "the running workers" if self.is_running else "--worker"

    @property
    def size(self) -> PoolSize:
        why = "As many as run today." if self.is_running else "One for each such --worker."
        return PoolSize(self.count, f"{why} With more, jobs can end out of order.", self.count)

    @property
    def keys(self) -> dict[str, tuple[str, str]]:
        return {"nice": (str(self.nice), "")} if self.nice else {}


@dataclass
class Consumer:
    name: str
    argv: Sequence[str]
    queues: Sequence[str] = ()
    broker: Keys = field(default_factory=dict)
    unwatched: str = ""  # why there is no broker
    most: int | None = None
    why_most: str = ""
    env: Keys = field(default_factory=dict)
    keys: dict[str, tuple[str, str]] = field(default_factory=dict)  # a value and its comment
    time_limit: int = 0  # seconds after which a job is ended or handed out again; 0 for none
    size: PoolSize | None = None  # None where nothing tells how the application's workers run
    comment: str = ""
    transports: Sequence[str] = ()  # Symfony's
    scheduled: bool = False  # it runs a schedule of Symfony's that no worker of today does


@dataclass
class FailedPlace:
    """For a [failed:NAME]."""

    name: str
    broker: Keys
    keys: Keys
    consumers: Sequence[Consumer] = ()  # whose jobs end up there, unless that is all of them


class Project:
    def __init__(self, directory: str) -> None:
        self.directory = directory
        self.env_files: list[str] = []
        self.overrides: dict[str, str] = {}  # what the application sees in place of those files
        self.notes: list[tuple[str, str]] = []  # what to check, and where
        self.failed_places: list[FailedPlace] = []
        self.workers: list[AlikeWorkers] = []
        self.variables_used: set[str] = set()  # by the settings that have been read
        self._file = read_env_file()  # under the overrides
        self._seen: dict[str, str] = {}  # by the application
        self._written: dict[str, str] = {}  # as the agent reads them, without the overrides
        self.can_be_asked = True
        self.answer: dict[str, Any] = {}  # with --ask, its configuration as it resolves it

    def path(self, *names: str) -> str:
        return os.path.join(self.directory, *names)

    def has(self, name: str) -> bool:
        return os.path.exists(self.path(name))

    def note(self, text: str, place: str = "") -> None:
        if self.can_be_asked and not self.answer and _ASKING_HELPS.search(text):
            text += ' Try "qagent init --ask".'
        self.notes.append((text.replace(self.path(""), ""), place))

    def note_overruled(self, origin: str, first: str, queues: str) -> None:
        self.note(
            f"Not used for {queues[:80]}, which is carried over from {first}. Compare the options "
            "and the number of workers.",
            origin,
        )

    def load_env(self, name: str) -> bool:
        """Lay a file over the earlier ones, if it exists. Raises ConfigError."""
        if not self.has(name):
            return False
        paths = [*self.env_files, self.path(name)]
        dialect = EnvDialect.of(paths)
        try:
            self._file = dialect.read(paths, dict(self.overrides))
            self._written = dialect.load(paths, {}).values()
        except EnvFileError as error:
            raise refusal(error.where, str(error)) from None
        self._seen = self._file.values()
        self.env_files = paths
        if self._file.warning:
            where, warning = self._file.warning
            if (note := (f"{warning}.", str(where).replace(self.path(""), ""))) not in self.notes:
                self.notes.append(note)
        return True

    @property
    def variables(self) -> Keys:
        return self._seen

    def variable(self, name: str) -> str | None:
        """Raises Undetermined."""
        self.variables_used.add(name)
        if name not in self.overrides:
            if name in self._file.unknown:
                raise Undetermined(f"{shown(name)} needs a $(command), and qagent runs none")
            if name in self._file.unfilled:
                raise Undetermined(f"{shown(name)} uses a variable that is not filled in")
        value = self.overrides.get(name, self._seen.get(name))
        if value is None or value != self._written.get(name):
            return value
        return Referenced.of(value, f"${{{name}}}")

    def variables_holding(self, value: str) -> list[str]:
        return [name for name, each in self._written.items() if each == value]

    @cached_property
    def packages(self) -> dict[str, str]:
        return packages_in(self.directory)

    def older_than(self, version: tuple[int, int], *packages: str) -> bool:
        """Judged by the first of `packages` whose version is known."""
        for name in packages:
            if match := re.search(r"(\d{1,4})(?:\.(\d{1,4}))?", str(self.packages.get(name, ""))):
                return (int(match[1]), int(match[2] or 0)) < version
        return False
