"""What ran an application's scheduled jobs before qagent. Setup never changes it."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from qagent.cli.application.running_workers import RunningWorker, running_workers
from qagent.cli.application.spryker_schedules import FILE as JENKINS_FILE
from qagent.cli.application.symfony_schedules import PREFIX
from qagent.cli.application.worker_command import LARAVEL_SCHEDULERS
from qagent.cli.setup import old_workers
from qagent.config.syntax.files import FileError, read_bytes

SYSTEM_TABLES = ("/etc/crontab", "/etc/cron.d/*")  # whose lines name an account
USER_TABLES = ("/var/spool/cron/crontabs/*", "/var/spool/cron/tabs/*", "/var/spool/cron/*")
_LEFT_OVER = re.compile(r".*(~|\.(dpkg-\w+|rpm\w+))")
_SCHEDULER = re.compile(rf"{'|'.join(LARAVEL_SCHEDULERS)}|messenger:consume.*\s{PREFIX}")
_ASSIGNMENT = re.compile(r"""\s*(\w+)\s*=\s*['"]?(.*?)['"]?\s*""")
_WORD = re.compile(r"""[^\s;&|<>()'"]+""")
_CONSOLE = re.compile(r"(.*/)?(artisan|bin/console)")


def advice(directory: str, old: Sequence[RunningWorker], *, on: bool, off: bool) -> Iterator[str]:
    """Whether the application has scheduled jobs that qagent runs, and some that it does not."""
    steps = [*_crontab_lines(directory)]
    steps += old_workers.stopping(running_workers(directory, ("schedule:work",)).workers)
    if on and any(word.startswith(PREFIX) for each in old for word in each.command.arguments):
        steps.append("    stop the old workers, which consume a scheduler transport")
    if (on or off) and os.path.exists(os.path.join(directory, JENKINS_FILE)):
        steps.append(f"    disable in {JENKINS_FILE} each job that has a [schedule] here,")
        steps.append("    and run vendor/bin/console scheduler:setup")
    if on and steps:
        yield from ("", "warning: scheduled jobs run twice, until you:", *steps)
    elif on:
        yield from ("", "No crontab of this host runs the scheduled jobs. If a script, a timer or")
        yield "another host does, stop that, or they run twice."
    if off:
        yield from ("", "Scheduled jobs are commented out. To have qagent run them:")
        yield from (() if on else steps) or ["    stop whatever runs them today, if anything does"]
        yield "    run this command again with --schedules"


def _crontab_lines(directory: str) -> Iterator[str]:
    """By number, since a line may hold a secret."""
    for pattern in (*SYSTEM_TABLES, *USER_TABLES):
        for path in sorted(glob.glob(pattern)):
            owner = os.path.basename(path) if pattern in USER_TABLES else ""
            how = f" (sudo crontab -e -u {owner})" if owner else ""
            with suppress(FileError):
                text = (
                    "" if _LEFT_OVER.fullmatch(path) else read_bytes(path).decode(errors="replace")
                )
                for number, sure in _matches(text, owner, directory):
                    doubt = "" if sure else ", if it is for this application"
                    yield f"    remove line {number} of {path}{how}{doubt}"


def _matches(text: str, owner: str, directory: str) -> Iterator[tuple[int, bool]]:
    """Lines that run a scheduler, unless it is another application's, and whether that is sure."""
    variables: dict[str, str] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if assignment := _ASSIGNMENT.fullmatch(line):
            variables[assignment[1]] = assignment[2]
        elif not line.lstrip().startswith("#") and _SCHEDULER.search(line):
            fields = line.split()[1 if line.lstrip().startswith("@") else 5 :]
            home = os.path.expanduser(f"~{owner or ''.join(fields[:1])}")
            place = _application(" ".join(fields), {"HOME": home} | variables)
            if place and _is_release_of(place, directory):
                yield number, True
            elif not (place and os.path.isdir(place)):
                yield number, False


def _application(command: str, variables: dict[str, str]) -> str | None:
    """The directory whose console a command runs."""
    command = re.sub(r"\$\{?(\w+)\}?", lambda match: variables.get(match[1], match[0]), command)
    place, before = variables["HOME"], ""
    for word in _WORD.findall(command):
        word = re.sub(r"^~(?=/)", lambda _: variables["HOME"], word)
        if before == "cd":
            place = os.path.join(place, word)
        elif console := _CONSOLE.fullmatch(word):
            place = os.path.join(place, console[1] or "")
            return place if os.path.exists(os.path.join(place, console[2])) else None
        before = word
    return None


def _is_release_of(place: str, directory: str) -> bool:
    roots = {re.sub(r"/releases/[^/]+$", "", os.path.realpath(x)) for x in (place, directory)}
    return len(roots) == 1
