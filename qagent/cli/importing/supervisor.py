"""Supervisor's programs as consumers with fixed pools."""

import os
import re
import shlex
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from qagent.cli.drafts.draft import Draft, shown
from qagent.cli.importing import supervisor_file
from qagent.cli.importing.supervisor_file import Names, Sections, Value, expand
from qagent.config.lanes.launches import look_up
from qagent.config.problems import Problems, Where
from qagent.config.syntax import kinds, words

T = TypeVar("T")

# Keys that have a counterpart, and take the same values there.
_RENAMED = {
    "stopsignal": "stop_signal",
    "exitcodes": "success_codes",
    "startretries": "failure_limit",
}
_CARRIED = {
    *_RENAMED,
    *("command", "directory", "environment", "user", "numprocs", "numprocs_start"),
    *("autostart", "autorestart", "startsecs", "stopwaitsecs", "stopasgroup", "killasgroup"),
}
_TAKE_PLACEHOLDERS = {"command", "directory", "environment"}
_NUMBERED_VARIABLE = re.compile(r"%\(process_num\)[\w.]*\s*=")
_REASONS = {
    r"std(out|err)_\w+|redirect_stderr": "output goes to the journal, or to the agent's own",
    "priority": "workers start together, and a fixed pool needs no rank",
    "process_name": "workers are known by lane and number",
    "umask": "set UMask= in a drop-in for qagent.service",
}
# Keys of [supervisord] that shape its own process, and so its workers'.
_PROCESS_REASONS = {
    "directory": "Supervisor ignores it with nodaemon",
    "umask": _REASONS["umask"],
    "minfds": "set LimitNOFILE= in a drop-in for qagent.service",
    "minprocs": "set LimitNPROC= in a drop-in for qagent.service",
}
# What {{ x }}, {% x %}, <%= x %> and %%X%% leave in a command.
_TEMPLATE = re.compile(r"\{\{|\{%|<%|%[A-Z][A-Z_]{2,}%")
_OWN = "settings of Supervisor itself"
_SECTION_REASONS = {
    **dict.fromkeys(("supervisord", "supervisorctl", "include", "rpcinterface", "ctlplugin"), _OWN),
    **dict.fromkeys(("unix_http_server", "inet_http_server"), _OWN),
    "group": 'there are no groups; commands take globs, as in qagent restart "mail*"',
    "eventlistener": "there are no listeners; see [notify], memory_limit and [http]",
    "fcgi-program": "qagent opens no sockets for workers; use a systemd socket unit",
}
_UNKNOWN = "Supervisor has no such section; a worker's is [program:NAME]"


def convert(path: str, environ: Mapping[str, str]) -> Draft:
    """Raises ConfigError."""
    draft, problems = Draft(path), Problems()
    names = {f"ENV_{name}": value for name, value in environ.items()}
    names["host_node_name"] = os.uname().nodename
    sections = supervisor_file.read(path)
    _include(sections, names, draft, problems)

    defaults = sections.pop("DEFAULT", {})
    settings = defaults | sections["supervisord"] if "supervisord" in sections else {}
    own = _SupervisorSection("supervisord", settings, names, problems)
    shared = own.get("environment", lambda text: _shared_variables(text, own)) or {}
    names |= {f"ENV_{name}": value for name, value in shared.items()}
    groups = _groups(sections, names, problems)
    # A program inherits these from supervisord, which changes directory only as a daemon.
    keys = ("user",) if own.get("nodaemon", kinds.BOOLEAN.parse) else ("user", "directory")
    inherited = {key: own.values[key] for key in keys if key in own.values}
    for header, values in sections.items():
        kind, _, name = header.partition(":")
        if header.startswith("program:"):
            name = name.strip()
            if "directory" in inherited and "directory" not in defaults | values:
                draft.advise(
                    "[supervisord] directory is used. Remove it if supervisord ran with -n."
                )
            values = sections[header] = inherited | defaults | values
            for group in groups.get(name, [name]):  # each group runs its own copy
                known = {**names, "program_name": name, "group_name": group}
                _program(_SupervisorSection(header, values, known, problems), shared, draft)
            continue
        carried = {"supervisord": {"environment", *inherited}, "include": {"files"}}.get(header, ())
        for key in values:
            if key not in carried:
                reason = _PROCESS_REASONS.get(key) if header == "supervisord" else None
                reason = reason or _SECTION_REASONS.get(kind, _UNKNOWN)
                draft.drop(f"[{header}]", shown(key), reason)
    problems.raise_errors()
    draft.group("[program:*]", [f"[{each}]" for each in sections if each.startswith("program:")])
    used = {
        name
        for values in sections.values()
        for key in values.keys() & _CARRIED
        for name in re.findall(r"%\(ENV_(\w+)\)", values[key].text)
    }
    if used := used & environ.keys():
        draft.advise(f"These were filled in from this shell: {', '.join(sorted(used))}.")
    draft.advise(
        'Variables that workers inherited from supervisord itself need "env" or "env_file".'
    )
    draft.advise("Every pool is fixed. To autoscale one, give it queues, min and max.")
    draft.finish()
    return draft


class _SupervisorSection:
    def __init__(self, header: str, values: dict[str, Value], names: Names, problems: Problems):
        self.place = f"[{header}]"
        self.values = values
        self.names = dict(names)
        self.problems = problems

    def get(self, key: str, parse: Callable[[str], T]) -> T | None:
        """None if the key is absent, or wrong, which is an error of the import."""
        if (value := self.values.get(key)) is None:
            return None
        try:
            return parse(expand(value, self.names))
        except ValueError as error:
            self.problems.error(Where(value.path), f"{self.place} {key}: {error}")
            return None


def _include(sections: Sections, names: Names, draft: Draft, problems: Problems) -> None:
    if (files := sections.get("include", {}).get("files")) is None:
        return
    try:
        matches = supervisor_file.included(files, names)
    except ValueError as error:
        problems.error(Where(files.path), f"[include] files: {error}")
        return
    for pattern, paths in matches.items():
        if not paths:
            draft.drop("[include]", pattern, "matches no file")
    # Supervisor follows no include from an included file.
    for path in dict.fromkeys(path for paths in matches.values() for path in paths):
        if os.path.isdir(path) or (os.path.islink(path) and _dangles(path)):
            draft.drop("[include]", os.path.basename(path), "is no file, so Supervisor skips it")
            continue
        for header, values in supervisor_file.read(path).items():
            if header != "include":
                sections.setdefault(header, {}).update(values)
            elif not os.path.samefile(path, draft.path):
                draft.drop(path, "[include]", "Supervisor follows only the main file's")


def _dangles(link: str) -> bool:
    """False for a target that is merely out of this account's reach: Supervisor may read that."""
    try:
        os.stat(link)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False


def _shared_variables(text: str, own: _SupervisorSection) -> dict[str, str]:
    """Supervisor expands this one value twice, so a literal % is written %%%% in it."""
    with suppress(ValueError):
        text = expand(own.values["environment"]._replace(text=text), own.names)
    return supervisor_file.variables(text)


def _groups(sections: Sections, names: Names, problems: Problems) -> dict[str, list[str]]:
    """The groups that name each program."""
    groups: dict[str, list[str]] = {}
    for header, values in sections.items():
        if header.startswith("group:"):
            programs = (
                _SupervisorSection(header, values, names, problems).get("programs", str) or ""
            )
            for program in dict.fromkeys(map(str.strip, programs.split(","))):
                groups.setdefault(program, []).append(header.partition(":")[2].strip())
    return groups


def _program(section: _SupervisorSection, shared: Mapping[str, str], draft: Draft) -> None:
    if "command" not in section.values:
        section.problems.error(Where(draft.path), f'{section.place} has no "command"; add one')
        return
    size = section.get("numprocs", kinds.integer(0, kinds.MAX_POOL_SIZE).parse)
    size = 1 if size is None else size
    first = section.get("numprocs_start", kinds.integer(0).parse) or 0
    name = str(section.names["program_name"])
    runs = _runs(section, draft)
    numbers, names = range(first, first + max(size, 1)), section.names
    pools: list[tuple[str, int | range, int]]
    if _fits_one_section(section, numbers, draft):
        pools = [(name, numbers, size)]
    elif size <= 1:
        pools = [(name, first, size)]
    else:
        draft.advise(
            "{worker_number} counts from 0 without padding, and cannot spell this process_num, so "
            "each process has a section. If any unique number will do, keep one and use it.",
            section.place,
        )
        pools = [(f"{name}_{number:02}", number, 1) for number in numbers]
    for pool_name, number, processes in pools:
        section.names = names | {"process_num": number, "numprocs": size}
        _consumer(section, pool_name, processes if runs else 0, shared, draft)
    if section.get("killasgroup", kinds.BOOLEAN.parse) is False:
        draft.drop(section.place, "killasgroup", "SIGKILL always goes to the whole tree")
    for key in section.values:
        if key not in _CARRIED:
            reasons = (reason for keys, reason in _REASONS.items() if re.fullmatch(keys, key))
            draft.drop(section.place, shown(key), next(reasons, "qagent has nothing like it"))


def _fits_one_section(section: _SupervisorSection, numbers: range, draft: Draft) -> bool:
    """Whether {worker_number} gives every process exactly the text that process_num gave it."""
    prefixes = set()
    for key in section.values.keys() & _CARRIED:
        value = section.values[key]
        if formats := supervisor_file.number_formats(value):
            in_name = key == "environment" and _NUMBERED_VARIABLE.search(value.text)
            if key not in _TAKE_PLACEHOLDERS or in_name:
                return False
            prefixes |= {supervisor_file.number_prefix(form, numbers) for form in set(formats)}
    if None in prefixes:
        return False
    if any(prefixes):
        draft.advise(
            "the digits before {worker_number} stand for padding or numprocs_start, and are "
            "right for up to 10 processes.",
            section.place,
        )
    return True


def _runs(section: _SupervisorSection, draft: Draft) -> bool:
    """Whether Supervisor keeps the program running. Running it otherwise could do harm."""
    off = 'imported with "processes = 0"'
    restarts = section.get("autorestart", _autorestart)
    if restarts is None:
        draft.drop(section.place, "autorestart=unexpected", "clean exits are restarted too")
    elif not restarts:
        draft.drop(section.place, "autorestart", f"a consumer is always restarted; {off}")
    starts = section.get("autostart", kinds.BOOLEAN.parse)
    if starts is False:
        draft.drop(section.place, "autostart", f"a consumer always starts; {off}")
    return restarts is not False and starts is not False


def _autorestart(text: str) -> bool | None:
    return None if text.lower() == "unexpected" else kinds.BOOLEAN.parse(text)


def _consumer(
    section: _SupervisorSection, name: str, processes: int, shared: Mapping[str, str], draft: Draft
) -> None:
    env = section.get("environment", supervisor_file.variables) or {}
    outer = section.names
    section.names = outer | {f"ENV_{key}": value for key, value in env.items()}
    if (argv := section.get("command", shlex.split)) is None:
        return
    try:
        header = draft.consumer(name, argv)
    except ValueError as error:
        draft.drop(section.place, "command", f"{error}; the whole program is left out")
        return

    def carry(
        key: str, new_key: str, write: Callable[[str], Any] = str, exact: bool = False
    ) -> None:
        if text := section.get(key, write):
            try:
                draft.put(header, new_key, text, text if exact else None)
            except ValueError as error:
                if exact:  # workers must not run as someone else, or somewhere else
                    section.problems.error(Where(draft.path), f"{section.place} {key}: {error}")
                draft.drop(section.place, key, f"{new_key} cannot take it; {error}")

    carry("directory", "directory", lambda text: _directory(text, draft), exact=True)
    section.names = outer  # only the command and the directory see the program's own variables
    carry("user", "user", lambda text: _user(text, draft), exact=True)
    if "user" not in section.values:
        draft.advise("Workers without a \"user\" run as the agent's account, not as Supervisor's.")
    if "directory" not in section.values:
        draft.advise("Workers without a \"directory\" start in the agent's, not in Supervisor's.")
    if any("SUPERVISOR_" in word or "supervisorctl" in word for word in argv):
        draft.advise("replace its use of supervisorctl or a SUPERVISOR_ variable.", section.place)
    if any(re.search(r"\bschedule:(work|run)\b", word) for word in argv):
        draft.advise(
            "as a consumer, Laravel's scheduler loses a running task at each restart. Replace it "
            'with a [schedule:NAME] of "php artisan schedule:run", with "cron = * * * * *" and '
            '"overlap = allow"; see schedules.md in the manual.',
            section.place,
        )
    if any(map(_TEMPLATE.search, argv)):
        draft.advise("the command looks like a template; fill it in first.", section.place)
    draft.put(header, "processes", str(processes))
    draft.put(header, "healthy_after", "1s")  # Supervisor's defaults
    draft.put(header, "stop_timeout", "10s")
    carry("startsecs", "healthy_after", lambda text: _healthy_after(text, section.place, draft))
    carry("stopwaitsecs", "stop_timeout", _stop_timeout)
    if section.get("stopasgroup", kinds.BOOLEAN.parse):
        draft.put(header, "stop_group", "yes")
    if any("messenger:consume" in word for word in argv):
        draft.put(header, "repeat_stop", "yes")  # Symfony can lose a signal while it boots
    for key, new_key in _RENAMED.items():
        carry(key, new_key)
    if "startretries" in section.values:
        draft.advise("Past failure_limit a lane is reported as failing, but it is still retried.")
    draft.put_env(header, section.place, {**shared, **env})


def _healthy_after(text: str, place: str, draft: Draft) -> str:
    if not (seconds := kinds.integer(0).parse(text)):
        draft.advise("with healthy_after = 0s, a command that always fails is not slowed.", place)
    return f"{seconds}s"


def _stop_timeout(text: str) -> str:
    seconds = kinds.integer(0).parse(text)
    return f"{seconds}s" if seconds else "1ms"  # 0 kills at once there, and never here


def _directory(text: str, draft: Draft) -> str:
    if words.has_placeholder(text):
        raise ValueError("holds braces that qagent would fill in; use a link to it")
    if text and not os.path.isabs(text):
        draft.advise("A relative directory now starts at the INI file; make it absolute.")
    return text


def _user(text: str, draft: Draft) -> str:
    if look_up(kinds.NAME.parse(text)) is None:
        draft.advise(f'There is no account "{text}" on this host; qagent check will ask for it.')
    return text
