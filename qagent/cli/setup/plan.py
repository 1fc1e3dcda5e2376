"""The files that `qagent setup` will write."""

import argparse
import os
import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from qagent.cli import init
from qagent.cli.application import spryker
from qagent.cli.application.project import Project
from qagent.cli.application.running_workers import RunningWorker
from qagent.cli.application.sections import PASSWORD_ADVICE
from qagent.cli.check.unit import CAPABILITIES, UNIT, ServiceUnit
from qagent.cli.drafts import switched_off
from qagent.cli.drafts.draft import Draft
from qagent.cli.setup import schedules, shared_pool
from qagent.config.application_files import ApplicationFiles
from qagent.config.lanes.launches import look_up
from qagent.config.load import load
from qagent.config.model import Account, Config
from qagent.config.places import DEFAULT_PATH
from qagent.config.syntax.ini import RawSection
from qagent.config.syntax.kinds import unquote
from qagent.service.control.protocol import Refused
from qagent.text import some

DROP_IN = f"/etc/systemd/system/{UNIT}.d/setup.conf"
DROP_IN_TEXT = f"""\
# Written by qagent setup. The agent may start workers as the accounts that its sections name.
[Service]
AmbientCapabilities={" ".join(CAPABILITIES)}
"""
_LANES = ("task", "consumer", "schedule")
_CACHES = ("bootstrap/cache/config.php", ".env.local.php")
# Directories whose name says nothing of the application in them.
_UNTELLING = {"current", "htdocs", "html", "live", "public_html", "src"}


@dataclass
class SetupPlan:
    directory: str
    unit: ServiceUnit
    home: str = ""  # the file with the application's sections
    files: dict[str, str] = field(default_factory=dict)  # the text of each INI file, by path
    is_new: bool = False  # whether `home` is
    edits: list[str] = field(default_factory=list)  # what changes in a `home` that is not
    changes_unit: bool = False
    warnings: list[str] = field(default_factory=list)

    def config(self) -> Config:
        """As the service will read it. Raises ConfigError."""
        files = ApplicationFiles(self.unit.account, isolating=True)
        return load(DEFAULT_PATH, self.unit.environ, files=files, planned=self.files)

    def own(self, config: Config) -> list[RawSection]:
        """The application's tasks, consumers and schedules."""
        return [
            raw
            for raw in config.written
            if raw.kind in _LANES
            and (entry := raw.entries.get("directory"))
            and os.path.realpath(entry.where.beside(unquote(entry.text.strip())))
            == os.path.realpath(self.directory)
        ]

    def written_to(self) -> list[str]:
        """By workers. In a deployed tree these belong to another account than the code."""
        is_spryker = spryker.is_project(Project(self.directory))
        names = ("data",) if is_spryker else ("storage", "var")
        return [os.path.join(self.directory, name) for name in names]

    def schedules(self) -> tuple[bool, bool]:
        """Whether the application will have scheduled jobs that are on, and some that are off."""
        text = self.files.get(self.home) or shared_pool.text_of(self.home) or ""
        on = any(map(schedules.is_scheduled, self.own(self.config())))
        return on, switched_off.switched_on(text) != text

    def describe(self) -> Iterator[str]:
        if self.edits:  # and never the whole file, where the operator may have put secrets
            yield from self.edits
        elif not self.is_new:
            yield f"Keep {self.home} as it is: it has this application already."
            yield "To see what would be written today, run qagent init."
        for path, text in {
            **{path: text for path, text in self.files.items() if self.is_new or path != self.home},
            **({DROP_IN: DROP_IN_TEXT} if self.changes_unit else {}),
        }.items():
            yield f"Write {path}:"
            yield from (f"    {line}".rstrip() for line in ("", *text.splitlines(), ""))


def make(args: argparse.Namespace, unit: ServiceUnit, old: Sequence[RunningWorker]) -> SetupPlan:
    """Raises Refused or ConfigError."""
    plan = SetupPlan(os.path.abspath(args.directory), unit)
    config = plan.config()
    if own := plan.own(config):
        plan.home = own[0].where.origin
        if args.schedules:
            _turn_on_schedules(plan, args, config)
    else:
        _add_application(plan, args, config, old)
    config = plan.config()
    if unit.others(config) and not unit.switches:
        _allow_switching(plan)
    return plan


def _add_application(
    plan: SetupPlan, args: argparse.Namespace, config: Config, old: Sequence[RunningWorker]
) -> None:
    name = args.name or _name(plan.directory)
    draft = init.draft(argparse.Namespace(**vars(args) | {"name": name}))
    plan.directory, plan.home = draft.path, f"{DEFAULT_PATH}.d/{name}.ini"
    plan.is_new, wishes = True, draft.take_agent()
    taken = [str(raw) for raw in config.written if raw.name and str(raw)[1:-1] in draft.headers]
    if os.path.lexists(plan.home) or plan.home == shared_pool.PATH or taken:
        raise Refused(
            f"{some(taken) or plan.home} is taken, and not for {plan.directory}; "
            "give this application another --name"
        )
    if mixed := in_foreign_stores(config, draft):
        raise Refused(
            f'{some(mixed)} would run in the stores of another application, for lack of "stores"; '
            "write the file with qagent init, and keep the applications apart by hand"
        )
    account = _account(args.user, plan, old)
    for header in draft.headers:
        if header.partition(":")[0] in _LANES:
            draft.put(header, "user", account.name)
    _watch_env_files(draft)
    draft.withdraw(PASSWORD_ADVICE, spryker.ACCOUNT_ADVICE)  # setup sees to both in its own way
    if spryker.is_project(Project(plan.directory)):
        plan.warnings.append(
            "until you turn off queue:worker:start in Jenkins, its tasks and qagent's both take "
            "messages, which can then end out of order"
        )
    plan.files[plan.home] = draft.text()
    _make_room(plan, config, wishes)


def _turn_on_schedules(plan: SetupPlan, args: argparse.Namespace, config: Config) -> None:
    """Those that are commented out, or in a file that has none, those that init finds today."""
    own, present = plan.own(config), schedules.text_of(plan.home)
    added: list[str] = []
    if (text := switched_off.switched_on(present)) == present:
        if not (added := _missing_schedules(plan, args, config)):
            return
        text = "\n".join([present.removesuffix("\n"), *added, ""])
    plan.files[plan.home] = text
    before, after = set(map(str, config.written)), plan.config()
    new = [raw for raw in after.written if raw.name and str(raw) not in before]
    for raw in new:
        if raw not in plan.own(after):
            raise Refused(
                f"{raw.where}: {raw} is not for {plan.directory}; turn this file's schedules on "
                f'by hand, by removing "{switched_off.MARK}" from their lines'
            )
        if other := schedules.running_it(schedules.command_of(raw), own):
            raise Refused(
                f"{other.where}: {other} runs the scheduled jobs already, and with {raw} they "
                "would run twice; remove one of the two"
            )
    plan.files[plan.home] = schedules.with_env_file(text, new, own)
    shown = [*added, ""] if added else map(str, new)
    plan.edits = [f"{'Add to' if added else 'Turn on in'} {plan.home}, and keep the rest as it is:"]
    plan.edits += (f"    {line}".rstrip() for line in shown)
    if plan.files[plan.home] != text:
        plan.edits.append("They get the env_file that the workers have.")


def _missing_schedules(plan: SetupPlan, args: argparse.Namespace, config: Config) -> list[str]:
    """Their lines."""
    own = plan.own(config)
    if any(raw.kind == "schedule" for raw in own):
        return []
    given = {"name": args.name or _name(plan.directory), "env": args.env or schedules.app_env(own)}
    draft = init.draft(argparse.Namespace(**vars(args) | given))
    wishes, headers = draft.take_agent(), []
    for header in draft.scheduled:
        argv = shlex.split(draft.value(header, "command"))
        if other := schedules.running_it(argv, own):
            plan.warnings.append(f"[{header}] is not added, as {other} runs those jobs already")
            continue
        if any(str(raw) == f"[{header}]" for raw in config.written):
            raise Refused(f"[{header}] is taken; give this application another --name")
        headers.append(header)
        draft.put(header, "command", shlex.join(schedules.with_their_php(argv, own)))
        for key in own[0].entries.keys() & {"user"}:
            draft.put(header, key, own[0].entries[key].text.strip())
    if not draft.scheduled:
        plan.warnings.append("there is no scheduled job to add")
    wishes = {key: text for key, text in wishes.items() if key == "schedule_slots" and headers}
    if standing := sum(header.startswith("consumer:") for header in headers):
        wishes["pool_size"] = str(standing)
    _make_room(plan, config, wishes)
    return [line for header in headers for line in draft.lines_of(header)]


def _make_room(plan: SetupPlan, config: Config, wishes: dict[str, str]) -> None:
    text, warnings = shared_pool.with_room(config, wishes)
    plan.warnings += warnings
    if text:
        plan.files[shared_pool.PATH] = text


def in_foreign_stores(config: Config, draft: Draft) -> list[str]:
    """A section that names no stores runs in every store of the host."""
    found: list[str] = []
    if config.stores:
        new = (header for header in draft.headers if header.partition(":")[0] in _LANES)
        found += (f"[{header}]" for header in new if not draft.has(header, "stores"))
    if any(header.startswith("store:") for header in draft.headers):
        present = (raw for raw in config.written if raw.kind in _LANES)
        found += (str(raw) for raw in present if "stores" not in raw.entries)
    return found


def _watch_env_files(draft: Draft) -> None:
    """Workers need them even where no broker does, unless the application has a cached copy."""
    if any(os.path.exists(os.path.join(draft.path, name)) for name in _CACHES):
        return
    if any(header.startswith("store:") for header in draft.headers):  # Spryker reads no .env
        return
    names = (".env",) if os.path.exists(f"{draft.path}/artisan") else (".env", ".env.local")
    paths = tuple(filter(os.path.exists, (os.path.join(draft.path, name) for name in names)))
    for header in draft.headers:
        if paths and header.startswith("broker:") and not draft.has(header, "env_file"):
            with suppress(ValueError):  # a path that this key cannot hold
                draft.put(header, "env_file", "\n" * (len(paths) > 1) + "\n".join(paths), paths)
                draft.comment(header, "env_file", "Its lanes wait while this cannot be read.")


def _name(directory: str) -> str:
    """`shop` for /srv/shop/current, and for /srv/shop/releases/12."""
    parts = reversed(re.sub(r"/releases/[^/]+$", "", directory).split("/"))
    names = (re.sub(r"[^\w.-]+", "-", part).strip(".-") for part in parts if part not in _UNTELLING)
    return next(filter(None, names), "app")[:30]


def _account(user: str | None, plan: SetupPlan, old: Sequence[RunningWorker]) -> Account:
    """Root only on request."""
    if user is None:
        if len(running := sorted({worker.user for worker in old})) > 1:
            raise Refused(f"its workers run as {some(running)}; choose one account with --user")
        places = [*plan.written_to(), plan.directory]
        uids = [*(x.uid for x in old), *(os.stat(x).st_uid for x in places if os.path.isdir(x))]
        if (user := next((str(uid) for uid in uids if uid), None)) is None:
            raise Refused(
                f"{plan.directory} belongs to root, so it does not tell whose its workers are; "
                "name their account, as in --user www-data"
            )
    if not (account := look_up(user)):
        raise Refused(f'there is no account "{user}"; create it, or name another with --user')
    return account


def _allow_switching(plan: SetupPlan) -> None:
    if os.path.lexists(DROP_IN) and shared_pool.text_of(DROP_IN) != DROP_IN_TEXT:
        raise Refused(
            f"{DROP_IN} has been edited, and {UNIT} may not start workers as another account; "
            "fix or remove that file, and run systemctl daemon-reload"
        )
    plan.changes_unit = True
    if (own := plan.unit.account.name) != "qagent":
        plan.warnings.append(
            f"the agent runs as {own}, and will be able to become any account. To keep that right "
            f'from an application\'s account, give its sections "user = {own}", and remove User= '
            f"and Group= from the drop-ins of {UNIT}"
        )
