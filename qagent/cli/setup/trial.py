"""Trying a plan with the service's rights, before anything is written."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from qagent.cli.check import report
from qagent.cli.setup.plan import SetupPlan
from qagent.config.model import Config
from qagent.config.rights import acting_as, acting_name
from qagent.config.settings.broker import SERVICE_CREDENTIALS
from qagent.exits import Exit
from qagent.service.control.protocol import Refused
from qagent.sources.polling.once import read_once
from qagent.text import count

UNCHANGED = "nothing was changed"


class Trial(NamedTuple):
    lanes: dict[str, bool]  # the application's, and whether the depth of each could be read
    lines: list[str]
    warnings: list[str]


def run(plan: SetupPlan) -> Trial:
    """Another application's trouble is only a warning. Raises Refused or ConfigError."""
    whole = plan.config()
    own = {str(raw)[1:-1] for raw in plan.own(whole)}
    config = replace(
        whole,
        lanes={name: lane for name, lane in whole.lanes.items() if lane.section in own},
        wildcards=tuple(each for each in whole.wildcards if each.section in own),
    )
    faults = [lane.launch.blocked for lane in config.lanes.values() if lane.launch.blocked]
    faults += (x.text for x in whole.file_troubles if x.text.startswith(f"{plan.home}:"))
    if faults := [*dict.fromkeys(faults), *_missing_passwords(plan, whole)]:
        raise Refused(*map(whole.redact, faults), UNCHANGED, code=Exit.BAD_CONFIG)
    looked, readings, _ = read_once(config)
    found = report.build(looked, readings)
    if found["errors"]:
        raise Refused(*found["errors"], UNCHANGED, code=Exit.NO_SOURCE)
    lanes, lines = {}, ["Checked with the service's rights:"]
    for name, lane in config.lanes.items():
        depths = [x for queue in lane.queues if (x := readings[queue].depth) is not None]
        lanes[name] = bool(depths)
        waiting = f", {count(sum(depths), 'message')} waiting" if depths else ""
        lines.append(f"    {name}, as {(lane.launch.account or plan.unit.account).name}{waiting}")
    for each in config.wildcards:  # whose lanes come and go, so that none can be awaited
        store, account = each.launch.store, each.launch.account or plan.unit.account
        made = [
            lane
            for lane in looked.lanes.values()
            if lane.discovered and (lane.section, lane.launch.store) == (each.section, store)
        ]
        total = sum(readings[queue].depth or 0 for lane in made for queue in lane.queues)
        lines.append(
            f"    [{each.section}]{f' in {store}' if store else ''}, as {account.name}, "
            f"{count(total, 'message')} waiting in {count(len(made), 'queue')}"
        )
    return Trial(lanes, lines, [*found["warnings"], *dict.fromkeys(_unwritable(plan, config))])


def _missing_passwords(plan: SetupPlan, config: Config) -> Iterator[str]:
    """To `check` a missing credential is a warning, but the service would not start."""
    for raw in config.written if plan.is_new else ():
        if (entry := raw.entries.get("password_file")) and entry.where.origin == plan.home:
            path = entry.where.beside(entry.text)
            if not any(map(os.path.exists, (path, f"{SERVICE_CREDENTIALS}/{entry.text}"))):
                yield (
                    f"the password of {raw} is in no variable that qagent can read; put it in "
                    f"{path}, with owner root:qagent and mode 0640, and run setup again"
                )


def _unwritable(plan: SetupPlan, config: Config) -> Iterator[str]:
    launches = [x.launch for x in config.lanes.values()] + [x.launch for x in config.wildcards]
    for account in {launch.account or plan.unit.account for launch in launches}:
        for path in plan.written_to():
            with acting_as(account):
                closed = os.path.isdir(path) and not os.access(path, os.W_OK, effective_ids=True)
                name = acting_name()
            if closed:
                yield f"{name} may not write to {path}; change its owner, or use --user"
