"""The [schedule] sections of a draft, and Laravel's one."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from qagent.cli.application.project import Keys, Project
from qagent.cli.drafts.draft import Draft

SPARE_SLOTS = 4  # for runs that last into the next minute
# Only one of its runs is due at a time, and a minute that finds no slot loses all of its tasks.
LARAVEL_SLOTS = 12


@dataclass
class ScheduledJob:
    name: str
    argv: Sequence[str]
    keys: dict[str, tuple[str, str]]  # a value and its comment
    env: Keys = field(default_factory=dict)
    stores: Sequence[str] = ()  # empty for all
    doubt: str = ""  # why a person must decide whether it runs


def of_laravel(project: Project, env: Keys) -> ScheduledJob:
    """Always, since packages schedule tasks too."""
    php = project.workers[0].command.php_program if project.workers else ["php"]
    argv = [*php, "artisan", "schedule:run"]
    keys = {
        "cron": ("* * * * *", "Laravel decides which of its tasks are due."),
        "overlap": ("allow", "As under cron, so that a long task holds up no other."),
    }
    return ScheduledJob("scheduler", argv, keys, env)


def put(draft: Draft, project: Project, job: ScheduledJob, label: str | None) -> bool:
    """Tells whether it was written, and with no doubt."""
    try:
        _put(Draft(""), project, job, label)  # so that no half is left behind
    except ValueError as error:
        project.note(f"Left out, as qagent cannot take it: {error}.", job.name[:80])
        return False
    header = _put(draft, project, job, label)
    if job.doubt:
        draft.leave_undecided(header)
        project.note(f"Commented out for you to decide, as {job.doubt}.", f"[{header}]")
    else:
        draft.scheduled.append(header)
    return not job.doubt


def _put(draft: Draft, project: Project, job: ScheduledJob, label: str | None) -> str:
    header = draft.lane("schedule", f"{label}-{job.name}" if label else job.name, job.argv)
    draft.put(header, "directory", project.directory, project.directory)
    draft.put_env(header, job.name, job.env)
    if job.stores:
        draft.put_list(header, "stores", job.stores)
    for key, (value, comment) in job.keys.items():
        draft.put(header, key, value)
        draft.comment(header, key, comment)
    return header
