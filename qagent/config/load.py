"""From files to a checked `Config`, or every error at once."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

from qagent.config import plugins, secrets
from qagent.config.application_files import ApplicationFiles, FileTrouble
from qagent.config.brokers import RefusedBroker, broker_of
from qagent.config.checks import lane_checks, pool_checks, privileges
from qagent.config.failure_stores import failure_stores
from qagent.config.lanes.builder import LaneBuilder
from qagent.config.lanes.env_files import LaneEnvFiles
from qagent.config.lanes.launches import Launches
from qagent.config.model import Config, IgnoredQueues, LaneSpec, Launch
from qagent.config.places import DEFAULT_PATH as DEFAULT_PATH
from qagent.config.places import MAX_SOCKET_PATH, Places, anchored, fits, places
from qagent.config.problems import Problems, Tolerated, Where
from qagent.config.rights import acting_as
from qagent.config.secret_sections import BrokerUsers, places_of_variables
from qagent.config.section_variables import env_paths
from qagent.config.sections import WITH_SECRETS, read_sections, spare_brokers, typed
from qagent.config.settings.broker import BrokerSection
from qagent.config.settings.declare import Section
from qagent.config.settings.notify import NO_APPRISE
from qagent.config.settings.sections import (
    AgentSettings,
    LaneSettings,
    ScheduleSettings,
    StoreSettings,
)
from qagent.config.syntax.envfile import REFERENCE, EnvFileError
from qagent.config.syntax.ini import RawSection
from qagent.config.syntax.kinds import PREFER, Env, mode_names, unquote
from qagent.config.syntax.words import has_placeholder
from qagent.text import some

_ANOTHER = re.compile(r"[^=, ]*[, ] ?[A-Z][A-Z0-9_]+=")  # as in Supervisor's A=1,B=2


def load(
    path: str,
    environ: Mapping[str, str] = os.environ,
    *,
    running: bool = False,
    files: ApplicationFiles | None = None,
    planned: Mapping[str, str] = {},
) -> Config:
    """Raises ConfigError.

    Credentials and privileges belong to the service, not to whoever checks its file. So their
    absence is an error only for the process that is `running` the workers. To that process, an
    application's env file that cannot be used is no error, and stops only the lanes that need it.
    """
    problems, files = Problems(), files or ApplicationFiles(isolating=running)
    with acting_as(files.agent):
        written = read_sections(path, environ, problems, planned)
    return _build(path, written, environ, problems, files, running)


def rebuild(
    path: str, written: Sequence[RawSection], environ: Mapping[str, str] = os.environ
) -> Config:
    """A running agent's sections, with the applications' files as they are now."""
    files = ApplicationFiles(isolating=True)
    return _build(path, written, environ, Problems(), files, running=True)


def _build(
    path: str,
    written: Sequence[RawSection],
    environ: Mapping[str, str],
    problems: Problems,
    files: ApplicationFiles,
    running: bool,
) -> Config:
    plain = [typed(raw, problems) for raw in written if raw.kind not in WITH_SECRETS]
    sections: dict[str, list[Section[Any]]] = defaultdict(list)
    for section in plain:
        is_lane = isinstance(section.settings, LaneSettings)
        sections["lanes" if is_lane else section.raw.kind].append(section)

    users, spare, brokers = BrokerUsers(written, plain), spare_brokers(written), {}
    for raw in (each for each in written if each.kind in WITH_SECRETS):
        faults = problems.set_apart(places_of_variables(raw) if files.isolating else ())
        # A broker that only holds failed jobs must not stop the workers with its errors.
        is_spare = raw.kind == "broker" and raw.name.lower() in spare
        tolerated = Tolerated(problems) if is_spare else None
        accounts, told = users.accounts(raw), tolerated or problems
        with acting_as(files.reader(env_paths(raw), accounts)):
            sections[raw.kind].append(section := typed(raw, told, environ))
        if raw.kind == "broker" and not faults:
            reader = files.rights(next(iter(accounts), None))
            given = BrokerSection(section, environ, told, running or is_spare, files.agent, reader)
            broker = broker_of(given)
            brokers[raw.name] = RefusedBroker() if tolerated and tolerated.failed else broker
        if faults:
            files.troubles[FileTrouble(str(raw), "env_file", faults[0])] = None
            if raw.kind == "broker":
                brokers[raw.name] = RefusedBroker(str(raw), faults[0])
    (agent,), (memory,), (notify,) = sections["agent"], sections["memory"], sections["notify"]

    launches = Launches(environ, problems, files)
    builder = LaneBuilder(brokers, sections["store"], launches, problems)
    for section in sections["lanes"]:
        for key, fault in lane_checks.faults(section):
            problems.error(section.where(key), f"{section} {fault}")
        if isinstance(section.settings, ScheduleSettings):
            builder.add_schedule(section)
        else:
            for key, doubt in lane_checks.doubts(section):
                problems.warn(section.where(key), f"{section} {doubt}")
            builder.add(section)
        for key, fault in privileges.lacking(section, launches.account(section)):
            (problems.error if running else problems.warn)(section.where(key), fault)
    builder.check_stores()

    envs = [_env(section, problems) for section in (*sections["store"], *sections["lanes"])]
    commands = [
        (*each.settings.command, *(getattr(each.settings, "depth_command", None) or ()))
        for each in sections["lanes"]
    ]
    commands.append(notify.settings.command or ())
    watched = (queue.origin for lane in builder.lanes.values() for queue in lane.queues)
    origins = {*brokers.values(), *watched, *(each.origin for each in builder.wildcards)}
    ignored = {
        each.name: IgnoredQueues(str(each).strip("[]"), each.settings.ignore_queues)
        for each in sections["broker"]
    }
    config = Config(
        path=path,
        agent=agent.settings,
        memory=memory.settings,
        http=sections["http"][0].settings,
        metrics=sections["metrics"][0].settings,
        notify=notify.settings,
        places=_places(path, agent, environ, problems),
        stores=tuple(store.name for store in sections["store"]),
        regions={x.name: x.settings.region for x in sections["store"] if x.settings.region},
        default_store=None,
        sections=tuple(f"{each.raw.kind}:{each.name}" for each in sections["lanes"]),
        lanes=builder.lanes,
        wildcards=tuple(builder.wildcards),
        ignored={origin: ignored[name] for origin, name in builder.broker_names.items()},
        failure_stores=failure_stores(sections["failed"], brokers, sections["store"], problems),
        warnings=(),
        written=tuple(written),
        needed_files=tuple(files.needed),
        file_troubles=tuple(files.troubles),
        notes=tuple(_numeric_prefer(agent)),
        redact=secrets.redactor(
            [*origins, notify.settings], [*envs, *launches.env_files], commands
        ),
    )
    config = pool_checks.checked(config, agent, memory, problems)
    _check_plugin(config, agent, "settings_plugin", problems)
    for section in sections["lanes"]:
        _check_plugin(config, section, "strategy", problems)
    for section in sections["failed"] if not config.wildcards else ():
        own = [each for each in config.failure_stores if each.name == section.name]
        if own and not any(x.covers(lane) for x in own for lane in config.lanes.values()):
            problems.warn(section.where("lanes"), f'{section} is for no lane; check its "lanes"')
    if notify.settings.to and not find_spec("apprise"):  # no reason to stop the workers
        problems.warn(notify.where("to"), f"{notify} to {NO_APPRISE}")
    problems.raise_errors()
    if not sections["lanes"]:
        problems.warn(
            Where(path), "there is nothing to run yet; add a [task:NAME] or [consumer:NAME] section"
        )
    return replace(config, warnings=(*(each.text for each in files.troubles), *problems.warnings))


def reread_env_files(
    config: Config, lanes: Iterable[LaneSpec], environ: Mapping[str, str] = os.environ
) -> Config:
    """`config` with the `env_file` of these lanes as it is now. Blocks, and raises ConfigError.

    A discovered lane need not be in `config`: the wildcard that made it gets the new values.
    """
    chosen = {lane.name: lane for lane in lanes if lane.launch.env_file}
    makers = {(lane.section, lane.launch.store) for lane in chosen.values() if lane.discovered}
    problems = Problems()
    files = LaneEnvFiles(environ, problems, ApplicationFiles())
    for lane in chosen.values():
        try:
            files.read(lane.launch)
        except EnvFileError as error:
            problems.error(error.where, str(error))
    problems.raise_errors()

    def fresh(launch: Launch) -> Launch:
        return replace(launch, file_env=files.read(launch))

    return replace(
        config,
        lanes={
            name: replace(lane, launch=fresh(lane.launch)) if name in chosen else lane
            for name, lane in config.lanes.items()
        },
        wildcards=tuple(
            replace(each, launch=fresh(each.launch))
            if (each.section, each.launch.store) in makers
            else each
            for each in config.wildcards
        ),
        redact=config.redact.including(secrets.redactor((), files, ())),
    )


def _env(section: Section[LaneSettings | StoreSettings], problems: Problems) -> Env:
    if quoted := [name for name, value in section.settings.env if unquote(value) != value]:
        problems.warn(
            section.where("env"),
            f"{section} env is taken as written, so the quotes are part of {some(quoted)}",
        )
    if crowded := [name for name, value in section.settings.env if _ANOTHER.match(value)]:
        problems.warn(
            section.where("env"),
            f"{section} env: {some(crowded)} gets the whole rest of its line; "
            "write one NAME=value a line",
        )
    if unfilled := [name for name, value in section.settings.env if _has_reference(value)]:
        problems.warn(
            section.where("env"),
            f"{section} env is taken as written, so the ${{NAME}} in {some(unfilled)} is not "
            'filled in; write its value, or move both to an "env_file"',
        )
    return section.settings.env


def _has_reference(value: str) -> bool:
    return any(not has_placeholder(each[0]) for each in REFERENCE.finditer(value))


def _numeric_prefer(agent: Section[AgentSettings]) -> Iterator[str]:
    prefer = agent.settings.prefer
    if prefer and re.search(r"\d", PREFER.clean(agent.raw.entries["prefer"].text)):
        yield (
            f"prefer = {prefer.value} means: {', '.join(mode_names(prefer))}. That is how "
            "Spryker's manual numbers the modes; its QueueReadModeEnum gives each half the "
            "number. Write the names to be sure."
        )


def _places(
    path: str, agent: Section[AgentSettings], environ: Mapping[str, str], problems: Problems
) -> Places:
    found = places(path, anchored(agent), environ)
    if not fits(found.socket):
        problems.error(
            agent.where("socket"),
            f"{agent} socket: {found.socket} is longer than the {MAX_SOCKET_PATH} bytes that "
            "Linux allows for a socket; choose a shorter path",
        )
    return found


def _check_plugin(config: Config, section: Section[Any], key: str, problems: Problems) -> None:
    name = getattr(section.settings, key, None)
    if name and ":" in name:
        try:
            plugins.resolve(name, config.path)
        except ValueError as error:
            problems.error(section.where(key), f"{section} {key}: {config.redact(str(error))}")
