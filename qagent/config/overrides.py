"""Changing settings while the agent runs."""

from collections.abc import Mapping
from dataclasses import replace
from operator import attrgetter
from typing import Any

from qagent.config.checks import pool_checks
from qagent.config.model import Config
from qagent.config.problems import Problems, Where
from qagent.config.sections import typed
from qagent.config.settings.declare import Section, declarations
from qagent.config.settings.sections import SECTIONS
from qagent.config.syntax import kinds
from qagent.config.syntax.ini import Entry, RawSection
from qagent.core.scheduling.pauses import is_pattern
from qagent.text import suggestion

RESTART_KEYS = (
    "agent.socket",
    "agent.state_directory",
    "agent.settings_plugin",
    "http.listen",
    "http.ui",
    "metrics.messages",
    "metrics.message_classes",
    "metrics.duration_buckets",
)
# Each key that `override` takes, with its section.
SETTABLE = {
    key: kind
    for kind in ("agent", "memory")
    for key in declarations(SECTIONS[kind].settings)
    if f"{kind}.{key}" not in RESTART_KEYS
}


def needs_restart(old: Config, new: Config) -> list[str]:
    """The keys, as `section.key`, that differ and that a running agent cannot take on."""
    return [key for key in RESTART_KEYS if attrgetter(key)(old) != attrgetter(key)(new)]


def lanes_in(name: str) -> str | None:
    """The LANE of LANE.max, which may be a glob and may have dots of its own."""
    pattern, _, key = name.strip().rpartition(".")
    return pattern if key.lower() == "max" and is_pattern(pattern) else None


def override(config: Config, changes: Mapping[str, str], origin: str = "set") -> Config:
    """Raises ConfigError, whose lines start with `origin`. An empty text gives the default."""
    problems = Problems()
    where = Where(origin)
    raws = {kind: RawSection(kind, "", where) for kind in ("agent", "memory")}
    set_max = list(config.set_max)
    for name, text in changes.items():
        kind, _, key = name.strip().lower().rpartition(".")
        if pattern := lanes_in(name):
            try:
                set_max.append((pattern, kinds.integer(1, kinds.MAX_POOL_SIZE).read(text.strip())))
            except ValueError as error:
                instead = ", or `qagent pause`" if text.strip() == "0" else ""
                problems.error(where, f"{name[:60]}: {error}{instead}")
        elif key in SETTABLE and kind in ("", SETTABLE[key]):
            raws[SETTABLE[key]].entries[key] = Entry(text, where)
        else:
            problems.error(where, _refusal(name[:60], key))
    agent = _over(config.agent, raws["agent"], problems)
    memory = _over(config.memory, raws["memory"], problems)
    changed = pool_checks.checked(config, agent, memory, problems)
    problems.raise_errors()
    return replace(changed, set_max=tuple(set_max))


def _over(present: Any, raw: RawSection, problems: Problems) -> Section[Any]:
    section = typed(raw, problems)
    values = {key: getattr(section.settings, key) for key in raw.entries.keys() - section.broken}
    return replace(section, settings=replace(present, **values))


def _refusal(name: str, key: str) -> str:
    if key in SETTABLE:
        return f'there is no setting "{name}"; did you mean "{SETTABLE[key]}.{key}"?'
    if key == "max":
        return f"\"{name}\" names no lane; write it as mail.max, or as '*.max' for all lanes"
    if any(each.endswith(f".{key}") for each in RESTART_KEYS):
        return f'"{name}" is not a scheduling setting; change it in the file and reload'
    if any(key in declarations(each.settings) for each in SECTIONS.values()):
        return (
            f'"{name}" is not a setting of [agent] or [memory], nor the max of a lane; '
            "change it in the file and reload"
        )
    return f'there is no setting "{name}"; {suggestion(key, SETTABLE)}'
