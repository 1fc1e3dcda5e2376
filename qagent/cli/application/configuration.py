"""From an application's directory to the file that `qagent init` prints."""

import grp
import os
import pwd
import re
import shlex
from collections.abc import Sequence
from contextlib import suppress

from qagent.cli.application import laravel, present_workers, schedules, spryker, symfony
from qagent.cli.application.asking.process import ask
from qagent.cli.application.project import UNSEEN_FAILURES, Consumer, Project
from qagent.cli.application.sections import BrokerSections
from qagent.cli.application.worker_command import WorkerCommand
from qagent.cli.drafts.draft import SHARED_POOL, Draft, refusal
from qagent.config.problems import ConfigError, Where
from qagent.config.settings.sections import MemorySettings
from qagent.text import printable

_MOST = 4
_POOL = 8
_LIMIT = 500  # of one consumer's workers
_HOLD_SHARE = 0.25  # of a job's time limit, which runs on while its worker is held
_ACCOUNT = """\
Workers must read the application's .env and write to {folder}/. {owner} To run the service as \
{user}, put these lines in /etc/systemd/system/qagent.service.d/user.conf, and run \
"systemctl daemon-reload":
    [Service]
    User={user}
    Group={group}
    SupplementaryGroups=qagent
PHP needs the pcntl extension, or a stop ends a worker in the middle of a job."""
_NOTIFY = """\
To be told of problems, fill this in and run "qagent notify --test".
[notify]
to = mailto://localhost?from=qagent@example.com&to=ops@example.com"""


def draft_for(
    directory: str,
    environment: str | None = None,
    label: str | None = None,
    workers: Sequence[WorkerCommand] = (),
    asking: bool = False,
    scheduling: bool = False,
) -> Draft:
    """`label` begins each section's name, and `scheduling` turns schedules on.

    Raises ConfigError.
    """
    project = Project(_absolute(directory))
    if spryker.is_project(project):
        if asking:
            raise refusal(Where(directory), 'Spryker cannot be asked; leave out "--ask"')
        return spryker.draft_for(project, environment, label, scheduling)
    project.workers = present_workers.find(project, workers)
    environment = environment or present_workers.environment_of(project)
    chosen = {"APP_ENV": environment} if environment else {}
    project.overrides |= chosen
    if asking and (project.has("artisan") or project.has("bin/console")):
        project.answer = ask(project)
    if project.has("artisan"):
        name, folder, consumers = "Laravel", "storage", laravel.consumers(project, environment)
    elif project.has("bin/console"):
        name, folder, consumers = "Symfony", "var", symfony.consumers(project, environment)
    else:
        raise refusal(Where(directory), f"{_fault(project)}; name the application's directory")
    present_workers.note_variables(project)
    draft = Draft(project.directory, f"Written by qagent init for the {name} application in")
    brokers, added = BrokerSections(draft, project, label), []
    for consumer in consumers:
        consumer.env |= chosen
        consumer.name = f"{label}-{consumer.name}" if label else consumer.name
        if _add(draft, project, brokers, consumer):
            added.append(consumer)
    for failed in project.failed_places if added else ():
        lanes = [each.name for each in failed.consumers] or ([f"{label}-*"] if label else [])
        if fault := brokers.keep_failed(failed, lanes):
            project.note(f"{UNSEEN_FAILURES}: {fault}.")
    if re.search(r"/releases/[^/]+$", project.directory):
        project.note("This is one release. Name the link that deploys move, such as current.")
    if name == "Laravel" and schedules.put(
        draft, project, schedules.of_laravel(project, chosen), label
    ):
        draft.put("agent", "schedule_slots", str(schedules.LARAVEL_SLOTS))
        draft.comment("agent", "schedule_slots", "Runs at once. A long task keeps its run's slot.")
    if all(each.scheduled for each in added) and not (scheduling and draft.scheduled):
        if draft.scheduled:
            project.note("For a file with only its scheduled jobs, add --schedules.")
        reasons = (": ".join(filter(None, (place, text))) for text, place in project.notes)
        first = refusal(Where(directory), f"this {name} application has no queue to work on")
        raise ConfigError([*first.errors, *(printable(f"  {r}") for r in dict.fromkeys(reasons))])
    for text, place in project.notes:
        draft.advise(text, place)
    draft.switch_schedules(scheduling)
    if label:
        draft.advise(SHARED_POOL)
    pool_size, spare = _pool([each for each in added if not each.scheduled])
    # Also while they are off, so that turning them on takes no other edit.
    draft.finish(pool_size + sum(each.scheduled for each in added))
    draft.footer = _NOTIFY
    draft.comment("agent", "", _account(project, folder))
    draft.comment("agent", "pool_size", "Workers at once, of all consumers, as memory allows.")
    if spare:
        draft.put("agent", "spare_slots", str(spare))
        draft.comment(
            "agent", "spare_slots", "Kept for a queue with no worker, so long jobs cannot block it."
        )
    return draft


def _pool(consumers: list[Consumer]) -> tuple[int, int]:
    """Its size, and its spare slots."""
    sizes = [each.most or 1 for each in consumers]
    if today := sum(min(each.size.slots, each.most or 1) for each in consumers if each.size):
        return today, int(sum(sizes) > today)
    spare = int(len(consumers) > 1)
    return min(sum(sizes), max(_POOL, len(sizes) + _MOST, max(sizes, default=0) + spare)), spare


def _absolute(directory: str) -> str:
    """Through the links that the shell came by, so that a deploy's `current` stays."""
    with suppress(OSError, KeyError):
        typed = os.path.abspath(os.path.join(os.environ["PWD"], directory))
        if os.path.samefile(typed, directory):
            return typed
    return os.path.abspath(directory)


def _fault(project: Project) -> str:
    try:
        os.listdir(project.directory)
    except OSError as error:
        return f"cannot be read ({error.strerror})"
    return "has neither Laravel's artisan nor Symfony's bin/console, nor Spryker's config/Shared"


def _add(draft: Draft, project: Project, brokers: BrokerSections, consumer: Consumer) -> bool:
    try:
        header = draft.consumer(consumer.name, consumer.argv)
        draft.put(header, "share_code", "yes")
    except ValueError as error:
        project.note(f"Left out, as its command cannot be written: {error}.", consumer.name[:80])
        return False
    try:
        draft.put(header, "directory", project.directory, project.directory)
        draft.restart_on_link(header, project.directory)
    except ValueError as error:
        raise refusal(
            Where(project.directory), f"cannot be a directory of workers: {error}"
        ) from None
    draft.put_env(header, consumer.name, consumer.env)
    draft.comment(header, "", consumer.comment)
    if (size := consumer.size) and not consumer.most:
        consumer.most, consumer.why_most = min(size.most, _LIMIT), size.why
        if size.most > _LIMIT:
            project.note(f"Its {size.most:,} workers are cut to {_LIMIT}.", consumer.name)
    if consumer.scheduled:
        draft.put(header, "processes", "1")
        draft.scheduled.append(header)
    elif fault := consumer.unwatched or brokers.watch(header, consumer.broker, consumer.queues):
        consumer.most = min(consumer.most or 1, size.slots if size else 1)
        running = "One worker always runs" if consumer.most == 1 else "Its workers always run"
        project.note(f"{running}, as its queue is unknown: {fault}.", consumer.name)
        draft.put(header, "processes", str(consumer.most))
        if consumer.keys.pop("late_after", None):
            project.note("Horizon's waits are left out, as its queue is unknown.", consumer.name)
    else:
        draft.put(header, "command", _with_placeholder(consumer))
        if consumer.broker["url"].startswith("sqlite") and not size:
            consumer.most, consumer.why_most = 1, "On SQLite, workers would lock each other out."
        consumer.most = consumer.most or _MOST
        draft.put(header, "min", str(min(size.least, consumer.most) if size else 0))
        draft.put(header, "max", str(consumer.most))
        draft.comment(header, "max", consumer.why_most)
    for key, (value, comment) in consumer.keys.items():
        draft.put(header, key, value)
        draft.comment(header, key, comment)
    if 0 < (hold := consumer.time_limit * _HOLD_SHARE) < MemorySettings().max_hold:
        draft.put(header, "max_hold", f"{hold:g}s")
        draft.comment(
            header, "max_hold", "Longest freeze when memory is short: 1/4 of a job's time limit."
        )
    consumer.name = header.partition(":")[2]  # which is its lane's
    return True


def _with_placeholder(consumer: Consumer) -> str:
    """So that one more queue is one edit, of `queues`."""
    named = f"--queue={','.join(consumer.queues)}"
    return " ".join("--queue={queues}" if w == named else shlex.quote(w) for w in consumer.argv)


def _account(project: Project, folder: str) -> str:
    user = group = "www-data"
    owner = "Use the account of its web server."
    with suppress(OSError, KeyError):
        path = project.path(folder) if project.has(folder) else project.directory
        if uid := os.stat(path).st_uid:
            account = pwd.getpwuid(uid)
            user, group = account.pw_name, grp.getgrgid(account.pw_gid).gr_name
            owner = f"That belongs to {user}."
    return _ACCOUNT.format(folder=folder, owner=owner, user=user, group=group)
