"""From files to a checked `Config`, or every error at once."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from urllib.parse import quote

from qagent.config import brokers, privileges
from qagent.config.kinds import Env
from qagent.config.lanes import LaneBuilder, Store, find
from qagent.config.launches import Launches
from qagent.config.model import Config, Endpoint
from qagent.config.problems import Problems, Where
from qagent.config.sections import Section, read_sections
from qagent.config.settings import AgentSettings
from qagent.text import Redactor, suggestion

DEFAULT_PATH = "/etc/qagent.ini"

_SECRET_NAME = re.compile(r"PASSWORD|PASSWD|SECRET|TOKEN|(^|_)(PASS|PWD|KEY)$", re.IGNORECASE)
# Hiding a shorter value, such as "1" or "no", would garble output and give it away.
_SHORTEST_SECRET = 4


def load(path: str, environ: Mapping[str, str] = os.environ, *, running: bool = False) -> Config:
    """Raises ConfigError.

    Credentials and privileges belong to the service, not to whoever checks its file. So their
    absence is an error only for the process that is `running` the workers.
    """
    problems = Problems()
    sections: dict[str, list[Section[Any]]] = defaultdict(list)
    lane_sections = []
    for section in read_sections(path, environ, problems):
        sections[section.raw.kind].append(section)
        if section.raw.kind == "task":
            lane_sections.append(section)
    (agent,), (memory,) = sections["agent"], sections["memory"]

    endpoints = {
        section.name: brokers.endpoint(section, environ, problems, running)
        for section in sections["broker"]
    }
    launches = Launches(environ, problems)
    builder = LaneBuilder(endpoints, sections["store"], launches, problems)
    for section in lane_sections:
        builder.add(section)
        for key, fault in privileges.lacking(section, launches.account(section)):
            (problems.error if running else problems.warn)(section.where(key), fault)
    default_store = _default_store(agent, sections["store"], problems)
    problems.raise_errors()

    if not builder.lanes:
        problems.warn(Where(path), "there is nothing to run yet; add a [task:NAME] section")
    envs = [section.settings.env for section in (*sections["store"], *lane_sections)]
    return Config(
        path=path,
        agent=agent.settings,
        memory=memory.settings,
        default_store=default_store,
        lanes=builder.lanes,
        warnings=tuple(problems.warnings),
        redact=Redactor(_secrets(endpoints.values(), [*envs, *launches.env_files.values()])),
    )


def _default_store(
    agent: Section[AgentSettings], stores: list[Store], problems: Problems
) -> str | None:
    names = [store.name for store in stores]
    wanted = agent.settings.default_store
    if wanted is None:
        return names[0] if names else None
    if (found := find(wanted, names)) is None:
        problems.error(
            agent.where("default_store"),
            f"{agent} default_store: there is no [store:{wanted}]; {suggestion(wanted, names)}",
        )
    return found


def _secrets(endpoints: Iterable[Endpoint], envs: Iterable[Env]) -> Iterator[str]:
    values = [each.password for each in endpoints if each.password != brokers.GUEST]
    for env in envs:
        values += (value for name, value in env if _SECRET_NAME.search(name))
    for value in values:
        # Output is forwarded a line at a time, so each line of a key is a secret of its own.
        for line in value.splitlines():
            if len(line) >= _SHORTEST_SECRET and line.lower() not in ("true", "false", "null"):
                yield from (line, quote(line, safe=""))
