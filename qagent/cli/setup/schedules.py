"""Turning on the scheduled jobs of an application that is configured already."""

from collections.abc import Iterable, Sequence

from qagent.cli.application.symfony_schedules import PREFIX
from qagent.cli.application.worker_command import LARAVEL_SCHEDULERS, WorkerCommand
from qagent.config.syntax import kinds
from qagent.config.syntax.files import FileError, read_bytes
from qagent.config.syntax.ini import RawSection
from qagent.service.control.protocol import Refused


def text_of(path: str) -> str:
    """Exactly, since it will be written back. Raises Refused."""
    try:
        return read_bytes(path).decode()
    except FileError as error:
        raise Refused(f"{path} {error}") from None
    except UnicodeDecodeError:
        raise Refused(f"{path} is not UTF-8; turn its schedules on by hand") from None


def overlap(argv: Sequence[str], other: Sequence[str]) -> bool:
    """Whether `other` already runs the scheduled jobs that `argv` would."""
    if any(word.endswith(LARAVEL_SCHEDULERS) for word in argv):
        return any(name in word for word in other for name in LARAVEL_SCHEDULERS)
    if not (ours := WorkerCommand.of(argv)):
        return False
    if (theirs := WorkerCommand.of(other)) and theirs.values("--all"):
        return bool(set(ours.arguments) - set(theirs.values("--exclude-receivers")))
    return bool(set(ours.arguments) & set(" ".join(other).split()))


def running_it(argv: Sequence[str], sections: Iterable[RawSection]) -> RawSection | None:
    return next((raw for raw in sections if overlap(argv, command_of(raw))), None)


def is_scheduled(raw: RawSection) -> bool:
    return raw.kind == "schedule" or any(word.startswith(PREFIX) for word in command_of(raw))


def command_of(raw: RawSection) -> tuple[str, ...]:
    return kinds.COMMAND.read(raw.entries["command"].text)


def app_env(sections: Iterable[RawSection]) -> str | None:
    """Init cannot learn it from running workers, once those are qagent's own."""
    envs = (kinds.ENV.read(raw.entries["env"].text) for raw in sections if "env" in raw.entries)
    return next((value for env in envs for name, value in env if name == "APP_ENV"), None)


def with_their_php(argv: Sequence[str], sections: Iterable[RawSection]) -> Sequence[str]:
    for raw in sections if argv[0] == "php" else ():
        if (worker := WorkerCommand.of(command_of(raw))) and worker.php:
            return [*worker.php_program, *argv[1:]]
    return argv


def with_env_file(text: str, new: Iterable[RawSection], old: Sequence[RawSection]) -> str:
    """The operator has added it for the workers, and scheduled jobs need the same variables."""
    files = {raw.entries["env_file"].text for raw in old if "env_file" in raw.entries}
    for raw in new if len(files) == 1 else ():
        if "env_file" not in raw.entries:
            header = f"\n{raw}\n"
            text = text.replace(header, f"{header}env_file = {min(files).strip()}\n")
    return text
