"""The workers that an application has today: those that are running, and those of `--worker`."""

import os
import pwd
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from qagent.cli.application.project import AlikeWorkers, Project
from qagent.cli.application.running_workers import RunningWorker, running_workers
from qagent.cli.application.worker_command import WorkerCommand
from qagent.cli.drafts.draft import shown
from qagent.config.secrets import redactor
from qagent.text import count, some

_WEB_ACCOUNTS = ("www-data", "apache", "nginx", "http")
_ASSIGNMENT = re.compile(r"([A-Za-z_]\w*)=(.*)", re.DOTALL)
_AMBIENT = re.compile(
    r"(SUPERVISOR|SYSTEMD|MEMORY_PRESSURE|XDG|SSH|SUDO|LC|DBUS)_\w+|PATH|HOME|USER|LOGNAME|SHELL"
    r"|(OLD)?PWD|TERM|SHLVL|_|LANG(UAGE)?|MAIL(TO)?|HOSTNAME|INVOCATION_ID|JOURNAL_STREAM|LS_COLORS"
    r"|COLUMNS|LINES|SHELL_VERBOSITY"
)
_SPECIAL_OPTIONS = {
    "--once": "Laravel does not handle a stop signal then, so a stop ends the job in hand",
    "--stop-when-empty": "workers start when there is work, and no longer by a timetable",
}
# Of queue:work, queue:listen, messenger:consume and Console. They mean the same under qagent.
_KNOWN_OPTIONS = re.compile(
    r"--(name|queue|daemon|stop-when-empty-for|delay|backoff|max-jobs|max-time|force|memory|sleep"
    r"|rest|timeout|tries|json|(failure-|memory-|time-)?limit|bus|queues|no-reset|all|keepalive"
    r"|exclude-receivers|fetch-size|env|environment|quiet|silent|verbose|(no-)?ansi|profile"
    r"|no-interaction|no-debug)|-[lfmtbeqnv].*"
)


def find(project: Project, given: Sequence[WorkerCommand]) -> list[AlikeWorkers]:
    """Workers that have the same command are one group."""
    groups: dict[object, AlikeWorkers] = {}
    for each in [*_running(project), *(_given(project, command) for command in given)]:
        if each.command.is_laravel != project.has("artisan"):
            project.note(f"Left out, as {each.command.name} is another framework's.", each.origin)
            continue
        each.command = _portable(project, each.command)
        if (key := (each.origin, each.command, each.nice)) in groups:
            groups[key].count += 1
        else:
            groups[key] = each
    if any(not each.is_running and each.command.name != "horizon" for each in groups.values()):
        project.note("Each counts as one worker. If more run today, raise max.", "--worker")
    return list(groups.values())


def environment_of(project: Project) -> str | None:
    """The APP_ENV that they were started in, which may not be that of .env."""
    names = [
        each.command.value("--env", "-e") or each.environ.get("APP_ENV") for each in project.workers
    ]
    found = list(dict.fromkeys(n for n in names if n and re.fullmatch(r"\w[\w.-]{0,50}", n)))
    if found[1:]:
        project.note(f"Workers run in {some(found)}. This file is for {found[0]}; see --env.")
    return found[0] if found else None


def note_variables(project: Project) -> None:
    """Call it once the application's settings have been read. A value may be a secret."""
    known = project.variables_used | project.variables.keys()
    names = {
        shown(name)
        for each in project.workers
        for name, value in each.environ.items()
        if name not in project.overrides
        and value != project.variables.get(name)
        and (name in known or not (each.is_running and _is_ambient(name, value)))
    }
    if names:
        project.note(
            f"Today's workers are started with variables that .env lacks or has otherwise: "
            f"{some(sorted(names), 12)}. They are not copied. Put them in .env, and run init again."
        )


def _is_ambient(name: str, value: str) -> bool:
    """Whether it comes from the host, and was not set for the worker."""
    return bool(_AMBIENT.fullmatch(name)) or os.environ.get(name) == value


def _running(project: Project) -> list[AlikeWorkers]:
    search = running_workers(project.directory)
    if search.hidden:
        project.note(
            f"{count(len(search.hidden), 'worker')} of other accounts may be this application's. "
            "Run init as root to find out."
        )
    if search.own:
        project.note(
            f"qagent already runs {count(len(search.own), 'worker')} here. Their options are not "
            "copied: compare this file with the one in use."
        )
    workers = [each for each in search.workers if _is_trusted(project, each)]
    if others := [each for each in search.workers if each not in workers]:
        project.note(
            f"Workers of {some(dict.fromkeys(each.user for each in others))} are not copied, as "
            "the application's files are another account's. If they are yours, give --worker."
        )
    if workers:
        owners = (", ".join(filter(None, (each.user, each.owner))) for each in workers)
        project.note(
            f"Found {count(len(workers), 'running worker')} ({'; '.join(dict.fromkeys(owners))}). "
            "Stop the old workers when qagent starts, or both will take jobs."
        )
    return [
        AlikeWorkers(each.command, each.environ, each.nice, is_running=True) for each in workers
    ]


def _is_trusted(project: Project, worker: RunningWorker) -> bool:
    """Anyone can start a process that looks like a worker, and its command would be copied."""
    if worker.uid in (0, os.geteuid()) or worker.user in _WEB_ACCOUNTS:
        return True
    for name in ("", ".env", "storage", "var"):
        with suppress(OSError, KeyError):
            found = os.stat(project.path(name))
            if found.st_uid == worker.uid or found.st_gid == pwd.getpwuid(worker.uid).pw_gid:
                return True
    return False


def _given(project: Project, command: WorkerCommand) -> AlikeWorkers:
    matches = {word: _ASSIGNMENT.fullmatch(word) for word in command.wrapper}
    if wrapper := [word for word, match in matches.items() if not match and word != "env"]:
        project.note(
            f'"{os.path.basename(wrapper[0])[:40]}" before PHP is left out. See the keys "user", '
            '"nice" and "timeout".',
            "--worker",
        )
    return AlikeWorkers(command, {match[1]: match[2] for match in matches.values() if match})


def _portable(project: Project, command: WorkerCommand) -> WorkerCommand:
    """As it is run from the application's directory, in any release, and without secrets."""
    options = []
    for option in command.options:
        name = option.name[:40]
        if holds_secret(option.words):
            project.note(f"{name} is left out, as it holds a secret. Add it to the command.")
            continue
        options.append(option)
        if name in _SPECIAL_OPTIONS:
            project.note(f"{name} is kept: {_SPECIAL_OPTIONS[name]}.")
        elif not _KNOWN_OPTIONS.fullmatch(name):
            project.note(f"{name} is kept as it is, though qagent does not know it.")
    if command.name == "queue:listen":
        project.note("queue:listen is kept: a stop ends its job, which queue:work would finish.")
    php = command.php or ("php",)
    if holds_secret(php):
        project.note("PHP's own options are left out, as they hold a secret.")
        php = php[:1]
    script = "artisan" if command.is_laravel else "bin/console"
    return replace(command, wrapper=(), php=php, script=script, options=tuple(options))


def holds_secret(words: Sequence[str]) -> bool:
    hide = redactor((), (), [words])
    return any(hide(word) != word for word in words)
