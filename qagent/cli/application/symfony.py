"""The consumers and failure transports of a Symfony application."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress

from qagent.cli.application import symfony_schedules
from qagent.cli.application.project import (
    UNSEEN_FAILURES,
    AlikeWorkers,
    Consumer,
    FailedPlace,
    PoolSize,
    Project,
)
from qagent.cli.application.symfony_transports import (
    SHARED_NAME,
    WITHOUT_QUEUE,
    Messenger,
    Transport,
)
from qagent.cli.drafts.draft import shown
from qagent.text import some

_REDELIVERY = 3600  # seconds, where a transport sets none
_DEFAULTS = (
    "No worker of today was found, so each transport has workers of its own, in no order and with "
    "Messenger's defaults. To keep your own options, run init while the workers run, or add "
    "--worker 'php bin/console messenger:consume ...'."
)
_STANDING = (
    "Symfony's scheduler has no queue: with no worker nothing runs, and with two all runs twice. "
    "It has no --time-limit, as a restart begins each period anew unless the schedule is stateful."
)
_KEYS = {
    "stop_timeout": ("5m", "Time to finish a message at shutdown; keep it above the longest."),
    "repeat_stop": ("yes", "Messenger can lose a signal while it boots."),
}
Schedules = dict[str, str]  # by their transports


def consumers(project: Project, environment: str | None) -> list[Consumer]:
    """Raises ConfigError."""
    messenger = Messenger(project, environment)
    schedules = symfony_schedules.transports(messenger)
    found = (_as_today if project.workers else _with_defaults)(messenger, schedules)
    found += _for_schedules(project, schedules, found)
    project.failed_places = list(_failed_places(messenger, found))
    if project.answer:
        if not messenger.names:
            project.note("It has no transport under framework.messenger.")
    elif not messenger.names:
        project.note("No YAML file in config/ has a transport under framework.messenger.")
    else:
        project.note('A bundle may add transports that only "qagent init --ask" finds.')
    if messenger.config.environment == "dev" and not environment:
        project.note('APP_ENV is dev. On a server, set it in .env.local, or add "--env prod".')
    return found


def _for_schedules(project: Project, schedules: Schedules, today: list[Consumer]) -> list[Consumer]:
    """One standing worker for each schedule that none of today's runs."""
    workers = Counter[str]()
    for consumer in today:
        for name in filter(None, map(schedules.get, consumer.transports)):
            workers[name] += consumer.most or (consumer.size.most if consumer.size else 1)
    for name in (name for name in workers if workers[name] > 1):
        project.note(
            f"{workers[name]} workers run the schedule {shown(name)}, as today. Unless it has a "
            "lock, each of them runs every task."
        )
    found, php = [], project.workers[0].command.php if project.workers else ("php",)
    for transport, name in schedules.items():
        if name not in workers and not transport.startswith("-"):
            workers[name] = 1
            argv = [*php, "bin/console", "messenger:consume", transport]
            new = Consumer(transport, argv, keys=dict(_KEYS), comment=_STANDING, scheduled=True)
            new.transports, new.size = [transport], PoolSize(1, "", 1)
            found.append(new)
    if workers:
        project.note("On several hosts, consume a schedule on one only, or give it a lock.")
    return found


def _with_defaults(messenger: Messenger, schedules: Schedules) -> list[Consumer]:
    project, failures, found = messenger.project, messenger.for_failures(), []
    for transport in (messenger.transport(x) for x in messenger.names if x not in schedules):
        if transport.name in failures:
            project.note("Left out, as failed messages wait there for a person.", transport.name)
        elif transport.scheme in WITHOUT_QUEUE:
            project.note(f"Left out, as {transport.scheme}:// has no queue.", transport.name)
        elif transport.name.startswith("-"):
            project.note("Left out, as the name would pass for an option.", transport.name)
        else:
            argv = ["php", "bin/console", "messenger:consume", transport.name]
            argv += ["--time-limit=3600", "--memory-limit=128M"]
            found.append(_consumer(project, [transport], argv))
    if found:
        project.note(_DEFAULTS)
    return found


def _as_today(messenger: Messenger, schedules: Schedules) -> list[Consumer]:
    project, found = messenger.project, []
    origins: dict[str, str] = {}  # of each transport's workers
    for group in project.workers:
        command, names = group.command, _receivers([*messenger.names, *schedules], group)
        firsts = [origins.setdefault(name, group.origin) for name in names]
        if firsts and group.origin not in firsts:
            project.note_overruled(group.origin, firsts[0], " ".join(names))
            continue
        # Two sources may tell of the same worker, and its schedule must not run twice for that.
        twice = [x for x in names if x in schedules and origins[x] != group.origin]
        if twice := [name for name in twice if name in command.arguments]:
            project.note_overruled(group.origin, origins[twice[0]], " ".join(twice))
            names = [name for name in names if name not in twice]
        transports = [messenger.transport(name) for name in names]
        transports = [each for each in transports if each.scheme not in WITHOUT_QUEUE]
        if names and not transports:
            project.note("Left out, as it has no queue.", " ".join(names)[:80])
            continue
        argv = [*command.php, command.script, command.name]
        argv += (each for each in command.arguments if each not in twice)
        consumer = _consumer(project, transports, argv + command.option_words())
        consumer.queues = command.values("--queues") or consumer.queues
        consumer.size = group.size
        consumer.keys |= group.keys
        if timed := [name for name in names if name in schedules]:
            consumer.unwatched = f"{some(map(shown, timed))} is a schedule, which has no depth"
        elif unknown := [name for name in names if name not in messenger.names]:
            consumer.unwatched = f"no YAML file defines {some(map(shown, unknown))}"
        elif command.values("--all"):
            project.note("--all is kept, but only these queues start a worker.", consumer.name)
        found.append(consumer)
    idle = set(messenger.names) - origins.keys() - schedules.keys() - messenger.for_failures()
    if idle := {name for name in idle if messenger.transport(name).scheme not in WITHOUT_QUEUE}:
        project.note(f"No worker of today takes {some(sorted(idle), 12)}, so none here does.")
    return found


def _receivers(known: list[str], group: AlikeWorkers) -> list[str]:
    """The transports that a command takes, in order."""
    command, known = group.command, list(dict.fromkeys(known))
    if command.values("--all"):
        return [n for n in known if n not in command.values("--exclude-receivers")]
    found: list[str] = []
    for argument in command.arguments:
        matches = []
        with suppress(re.error):  # the newest Symfony takes patterns
            matches = [name for name in known if re.fullmatch(argument, name)]
        found += [argument] if argument in known or not matches else matches
    return list(dict.fromkeys(found)) or (known if len(known) == 1 else [])


def _failed_places(messenger: Messenger, served: list[Consumer]) -> Iterator[FailedPlace]:
    senders: defaultdict[str, list[Consumer]] = defaultdict(list)
    for consumer in served:
        for name in dict.fromkeys(map(messenger.failure_transport, consumer.transports)):
            senders[name].append(consumer)
    # In one that is at work, a failed message looks like any other.
    for name in filter(senders.__contains__, sorted(messenger.for_failures() & {*messenger.names})):
        transport = messenger.transport(name)
        if transport.scheme in WITHOUT_QUEUE:
            continue
        if transport.unwatched:
            messenger.project.note(f"{UNSEEN_FAILURES}: {transport.unwatched}.", name)
            continue
        keys = {"queues": ", ".join(transport.queues), "transport": name}
        own = senders[name] if len(senders) > 1 else []
        yield FailedPlace(re.sub(r"[^\w.-]+", "-", name)[:50], transport.broker, keys, own)


def _consumer(project: Project, transports: list[Transport], argv: list[str]) -> Consumer:
    name = "-".join(each.name for each in transports[:3])[:50] or "messenger"
    queues = list(dict.fromkeys(queue for each in transports for queue in each.queues))
    consumer = Consumer(name, argv, queues, transports=[each.name for each in transports])
    places = [each.broker | {"redeliver_after": ""} for each in transports]
    if cause := next((each.unwatched for each in transports if each.unwatched), ""):
        consumer.unwatched = cause
    elif not transports:
        consumer.unwatched = "its command names no transport"
    elif any(place != places[0] for place in places):
        consumer.unwatched = "its transports are in different places, and a consumer watches one"
    else:
        consumer.broker = min(transports, key=lambda each: each.time_limit or _REDELIVERY).broker
    consumer.time_limit = min(filter(None, (each.time_limit for each in transports)), default=0)
    for transport in transports:
        consumer.env |= transport.env(re.sub(r"[^\w.-]+", "-", name))
        if transport.name_variable:
            project.note(f"On several hosts, make {transport.name_variable} differ between them.")
        if transport.shares_a_name:
            consumer.most, consumer.why_most = 1, "Until each worker has a name of its own."
            project.note(SHARED_NAME, transport.name)
    consumer.keys = dict(_KEYS)
    return consumer
