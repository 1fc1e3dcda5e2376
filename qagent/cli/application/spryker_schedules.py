"""The jobs of a Spryker project's Jenkins as schedules."""

import re
import shlex
from collections.abc import Sequence
from typing import Any

from qagent.cli.application import jenkins_cron, schedules
from qagent.cli.application.jenkins_file import JenkinsFile, JenkinsJob
from qagent.cli.application.php import is_true, text_of
from qagent.cli.application.present_workers import holds_secret
from qagent.cli.application.project import Project
from qagent.cli.application.schedules import ScheduledJob
from qagent.cli.application.values import Undetermined
from qagent.cli.drafts.draft import Draft, shown
from qagent.config.problems import ConfigError
from qagent.config.syntax.kinds import MAX_POOL_SIZE
from qagent.text import some

FILE = "config/Zed/cronjobs/jenkins.php"
_QUEUE_WORK = re.compile(r"\bqueue:(worker|task):start\b")
_PHP_BIN = re.compile(r"\$PHP_BIN\b|\$\{PHP_BIN\}")
_NEEDS_SHELL = re.compile(r"[$`;&|<>()*?~#\\\[]|^\w+=")
_OF_JENKINS = re.compile(r"\$\{?(JENKINS_\w+|JOB_\w+|BUILD_\w+|WORKSPACE)\b")
_EVERY_MINUTE = re.compile(r"(\*|0-59)(/1)? .*")


def put(
    draft: Draft, project: Project, stores: Sequence[str], by_region: bool, label: str | None
) -> None:
    """`stores` are the names of the draft's [store] sections."""
    if not project.has(FILE):
        return
    file = JenkinsFile(project.path(FILE), stores=() if by_region else stores)
    try:
        found = file.jobs()
    except ConfigError as error:
        project.note(f"No job of Jenkins is carried over: {error}")
        return
    each_minute = 0
    for number, each in enumerate(found, 1):
        name = each.values.get("name")
        name = name if name and isinstance(name, str) else f"job-{number}"
        try:
            job = _job(project, name, each, stores, by_region)
        except Undetermined as cause:
            project.note(f"Left out, as {cause}.", name[:80])
        except (TypeError, ValueError):
            project.note("Left out, as its command, schedule or stores are malformed.", name[:80])
        else:
            written = job and schedules.put(draft, project, job, label)
            if job and written and _EVERY_MINUTE.fullmatch(job.keys["cron"][0]):
                each_minute += len(job.stores or stores)
    for reason in file.unread:
        project.note(f"Jenkins may have more jobs, as {reason}.")
    if draft.scheduled:
        slots = min(each_minute + schedules.SPARE_SLOTS, MAX_POOL_SIZE)
        draft.put("agent", "schedule_slots", str(slots))
        why = f"{each_minute} runs are due every minute, and {schedules.SPARE_SLOTS} more may run."
        draft.comment("agent", "schedule_slots", why)
        project.note(
            'Schedules go by this host\'s time zone. If Jenkins had another, add "timezone".'
        )


def _job(
    project: Project, name: str, job: JenkinsJob, stores: Sequence[str], by_region: bool
) -> ScheduledJob | None:
    """None for the queue worker's own. Raises Undetermined, TypeError or ValueError."""
    values, doubt = job.values, job.doubt
    command = _PHP_BIN.sub("php", text_of(values.get("command"))).strip()
    if _QUEUE_WORK.search(command):
        return None
    if isinstance(enable := values.get("enable"), Undetermined):
        doubt = doubt or str(enable)
    elif not is_true(enable):
        raise Undetermined("Jenkins has it disabled")
    cron, zone, hashed = jenkins_cron.translate(text_of(values.get("schedule")), name)
    keys = {"cron": (cron, "")} | ({"timezone": (zone, "")} if zone else {})
    keys["overlap"] = ("wait", "As in Jenkins, a run that is due waits for the one before.")
    if variable := _OF_JENKINS.search(command):
        doubt = doubt or f"its command uses Jenkins' {variable[1]}"
    made = ScheduledJob(name, _argv(command), keys, doubt=doubt)
    try:
        own = _stores(project, name, values, stores, by_region)
    except Undetermined as cause:
        made.doubt = doubt or f"its stores are not known: {cause}"
    else:
        if not own:
            raise Undetermined("none of its stores is in this file")
        made.stores = () if set(own) == set(stores) else own
    if hashed:
        project.note("Jenkins' H became a fixed time, which is not the one it picked.", name[:80])
    return made


def _argv(command: str) -> list[str]:
    """Raises Undetermined or ValueError."""
    if not (words := shlex.split(command)):
        raise Undetermined("it has no command")
    if holds_secret(words):
        raise Undetermined("its command holds a secret")
    if "\n" in command:
        raise Undetermined("its command has several lines; move them into a script")
    return ["sh", "-ec", command] if _NEEDS_SHELL.search(command) else words


def _stores(
    project: Project, name: str, values: dict[Any, Any], stores: Sequence[str], by_region: bool
) -> Sequence[str]:
    """Raises Undetermined or TypeError."""
    if is_true(values.get("global")):  # once for each Jenkins, and a region has its own
        if stores[1:] and not by_region:
            project.note(f"Being global, it runs in one store only: {stores[0]}.", name[:80])
        return stores if by_region else stores[:1]
    given = values.get("stores") or {}
    if not (named := [*map(text_of, given.values() if isinstance(given, dict) else [given])]):
        return stores
    if by_region:
        raise Undetermined("it names stores, and this file has only regions")
    if missing := [shown(each) for each in named if each not in stores]:
        project.note(f"Not run in {some(missing)}, for lack of such a [store].", name[:80])
    return [each for each in named if each in stores]
