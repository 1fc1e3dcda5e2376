"""The schedules between two timer windows, when only the files can tell of them."""

from typing import Any

from qagent.cli.operating.remote import Remote
from qagent.config.problems import ConfigError
from qagent.core.lane_type import SCHEDULE
from qagent.core.scheduling.model import Wait
from qagent.core.scheduling.pauses import Pauses
from qagent.host.state import run_file
from qagent.host.state.plain import MALFORMED
from qagent.runtime.control.pause_words import end_for

Fields = dict[str, Any]


def read(remote: Remote, pauses: Pauses) -> tuple[list[Fields], list[str]]:
    """Their lanes, and their problems. The next window reports a file that cannot be used."""
    try:
        records = run_file.read(remote.saved.directory)
    except (OSError, *MALFORMED):
        return [], []
    if not records:
        return [], []
    # Only those who have a schedule pay for these.
    from qagent.config.load import load
    from qagent.runtime.lanes.lane import rules_of
    from qagent.runtime.schedules.facts import record_facts

    try:
        config = load(remote.path)
    except ConfigError:
        return [], []
    lanes: list[Fields] = []
    problems: list[str] = []
    for name, spec in config.lanes.items():
        if not ((record := records.get(name)) and (rules := rules_of(spec, config)).calendar):
            continue
        names = name, spec.short_name
        paused = pauses.cover(*names)
        if record.mishap and not paused:
            problems.append(f"{name} {record.mishap.text}")
        lanes.append(
            {
                "name": name,
                "store": spec.store,
                "type": SCHEDULE,
                "schedule": record_facts(record, rules, rules.calendar.after(record.counted_to)),
                "queues": [],
                "depth": None,
                "workers": 0,
                "failing": False,
                "paused": paused,
                "waiting_for": Wait.PAUSE if paused else None,
                "reason": f"paused {end_for(pauses, *names)}" if paused else None,
            }
        )
    return lanes, problems
