"""How a section's workers are started: account, directory and environment."""

import os
import pwd
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from qagent.config.application_files import ApplicationFiles, FileTrouble, NeededFile
from qagent.config.lanes.env_files import LaneEnvFiles
from qagent.config.model import Account, Launch
from qagent.config.problems import Problems, Where
from qagent.config.programs import find_program
from qagent.config.rights import acting_as
from qagent.config.settings.declare import Section
from qagent.config.settings.sections import LaneSettings, QueueSettings, StoreSettings
from qagent.config.syntax.envfile import EnvFileError
from qagent.config.syntax.words import has_placeholder
from qagent.text import printable

_SHELL_SYNTAX = {"|", "||", "&&", "&", ";", ">", ">>", "<", "2>&1", ">/dev/null", "#"}
# Whole arguments, or the values of options, that look as if something would be filled in.
_UNFILLED = {
    re.compile(r"(--?[\w-]+=)?\$(\{\w+\}|[A-Z_][A-Z0-9_]+)"): "use sh -c '...' for variables",
    re.compile(r"(--?[\w-]+=)?(%\(\w+\)\d*[sd]|\{(queue|store|vhost|batch)[_-]?(name|id)\})"): (
        "the placeholders are {queue} {queues} {store} {vhost} {batch_size} {slot} {worker_number}"
    ),
}


class Launches:
    """Looks each account, file and program up once, however many lanes use it."""

    def __init__(
        self, environ: Mapping[str, str], problems: Problems, files: ApplicationFiles
    ) -> None:
        self.environ = environ
        self.problems = problems
        self.env_files = LaneEnvFiles(environ, problems, files)
        self._files = files
        self._directories: dict[NeededFile, str] = {}  # with the fault of each
        self._refused: set[tuple[Where, str]] = set()
        self._accounts: dict[str, Account | None] = {}
        self._vetted: set[tuple[object, ...]] = set()

    def build(
        self, section: Section[LaneSettings], store: Section[StoreSettings] | None, vhost: str
    ) -> Launch:
        settings = section.settings
        store_name = store.name if store else ""
        env = settings.env
        if store:
            region = store.settings.region
            env = (*store.settings.env, *env, *((("QAGENT_REGION", region),) if region else ()))
        env_file, restart_on = (
            path and section.path(key, path.replace("{store}", store_name))
            for key, path in (("env_file", settings.env_file), ("restart_on", settings.restart_on))
        )
        launch = Launch(
            words=settings.command,
            directory=settings.directory and section.path("directory", settings.directory),
            env=env,
            env_file=env_file,
            restart_on=restart_on,
            account=self.account(section),
            nice=settings.nice,
            store=store_name,
            vhost=vhost,
            batch_size=settings.batch_size if isinstance(settings, QueueSettings) else 1,
        )
        try:
            launch = replace(launch, file_env=self.env_files.read(launch))
        except EnvFileError as error:
            fault = f"env_file {error.where}: {error}"
            if self._files.isolating:
                return replace(launch, blocked=self._block(section, "env_file", fault))
            if (error.where, str(error)) not in self._refused:  # once, for all who name it
                self._refused.add((error.where, str(error)))
                self.problems.error(section.where("env_file"), f"{section} {fault}")
        if fault := self._directory_fault(launch):
            return replace(launch, blocked=self._block(section, "directory", fault))
        return launch

    def _block(self, section: Section[LaneSettings], key: str, fault: str) -> str:
        text = printable(f"{section.where(key)}: {section} {fault}")
        self._files.troubles[FileTrouble(str(section), key, text)] = None
        return text

    def _directory_fault(self, launch: Launch) -> str:
        """Not of one that differs by queue or worker: there the worker's start tells."""
        path = replace(launch, queues=("{queue}",)).cwd()
        if not path or has_placeholder(path):
            return ""
        needed = NeededFile("directory", path, self._files.rights(launch.account))
        self._files.needed[needed] = None
        if needed not in self._directories:
            self._directories[needed] = needed.fault()
        fault = self._directories[needed]
        return fault and f"directory {path}: {fault}; no worker starts until that is fixed"

    def vet(self, section: Section[LaneSettings], launch: Launch) -> None:
        """Warn of what will fail at the first start. A deploy may still mend it, so it runs."""
        identity = (launch.words, launch.cwd(), launch.env, launch.restart_on)
        if not launch.words or identity in self._vetted:
            return
        self._vetted.add(identity)
        with acting_as(self._files.rights(launch.account)):
            quoted = is_quoted_whole(launch.words, launch.cwd(1))
            doubts = list(self._doubts(launch))
        if quoted and not launch.blocked:
            self.problems.error(
                section.where("command"),
                f"{section} command is one word that names no program; remove the quotes around it",
            )
        else:
            for key, doubt in doubts:
                self.problems.warn(section.where(key), f"{section} {doubt}")

    def _doubts(self, launch: Launch) -> Iterator[tuple[str, str]]:
        argv, directory = launch.argv(1), launch.cwd(1)
        if syntax := _SHELL_SYNTAX.intersection(launch.words):
            yield (
                "command",
                f'command runs without a shell, so "{min(syntax)}" is an argument; '
                "remove it or use sh -c '...'",
            )
        for pattern, remedy in _UNFILLED.items():
            for number, word in enumerate(launch.words[1:], 1):
                if pattern.fullmatch(word) and launch.words[number - 1] != "-c":
                    # By its number, since it may be a password.
                    yield "command", f"command: argument {number} is passed as written; {remedy}"
                    break
        if launch.blocked:  # what follows would only repeat that
            return
        if watched := launch.restart_on:
            folder = os.path.dirname(os.path.normpath(watched))
            if not os.path.isdir(os.path.join(folder, ".")):
                yield "restart_on", f"restart_on: the directory {folder} is missing or closed"
        if directory and not os.path.isdir(directory):
            yield "directory", f"directory {directory} cannot be found; workers fail until it can"
        elif argv and re.match(r"\w+=", argv[0]):
            yield "command", 'command starts with a variable; move that to "env"'
        elif argv:
            program = os.path.join(directory or "", argv[0]) if "/" in argv[0] else argv[0]
            path = launch.environment().get("PATH", self.environ.get("PATH"))
            if not find_program(program, path):
                shown = re.sub(r"(?s) .*", " ...", program[:200])  # arguments may hold secrets
                yield "command", f'command: no executable "{shown}" can be found'

    def account(self, section: Section[LaneSettings]) -> Account | None:
        user = section.settings.user
        if user is None:
            return None
        if user not in self._accounts:
            self._accounts[user] = look_up(user)
        if self._accounts[user] is None:
            self.problems.error(
                section.where("user"),
                f'{section} user "{user}" does not exist; create the account or correct the name',
            )
        return self._accounts[user]


def is_quoted_whole(words: Sequence[str], directory: str | None = None) -> bool:
    """Whether quotes have made one word of a command line, rather than of a path with spaces."""
    if len(words) != 1 or " " not in words[0]:
        return False
    return not os.path.exists(os.path.join(directory or "", words[0]))


def look_up(user: str) -> Account | None:
    try:
        entry = pwd.getpwuid(int(user)) if user.isdecimal() else pwd.getpwnam(user)
    except (KeyError, OverflowError):
        return None
    groups = tuple(os.getgrouplist(entry.pw_name, entry.pw_gid))
    return Account(entry.pw_name, entry.pw_uid, entry.pw_gid, groups, entry.pw_dir)
