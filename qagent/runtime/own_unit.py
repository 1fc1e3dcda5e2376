"""The systemd unit that this agent runs in, so that advice names that one and no other."""

import os
import shlex
import sys
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from qagent.host import kernel
from qagent.service.log.sinks import stderr_is_journal


class OwnUnit(NamedTuple):
    """Each command is None where it does not apply."""

    journal: str | None = None  # shows the agent's log
    has_fields: bool = False  # its entries have QAGENT_LANE
    restart: str | None = None

    def log(self, lane: str | None = None) -> str | None:
        """The command for one lane's log, or failing that for all warnings."""
        if not self.journal:
            return None
        if lane and lane.isprintable() and self.has_fields:
            return f"{self.journal} QAGENT_LANE={shlex.quote(lane)}"
        return f"{self.journal} -p warning"


@cache
def own_unit() -> OwnUnit:
    with suppress(OSError):
        return unit_of(
            kernel.proc("self/cgroup"),
            journal=stderr_is_journal(),
            has_fields="systemd.journal" in sys.modules,  # the log has loaded it, if it can
            main=os.environ.get("SYSTEMD_EXEC_PID") == str(os.getpid()),
        )
    return OwnUnit()


def unit_of(cgroups: str, *, journal: bool, has_fields: bool, main: bool) -> OwnUnit:
    """Unless the agent is the `main` process, the unit is another's, such as cron's."""
    lines = (line.split(":", 2) for line in cgroups.splitlines())
    paths = {kind: path for _, kind, path in lines}
    # A container on a host with cgroup v1 lists name=systemd too, though its systemd uses v2.
    parts = (paths.get("name=systemd", "").strip("/") or paths.get("", "")).split("/")
    units = [each for each in parts if each.endswith((".service", ".scope"))]
    if not units or not units[-1].endswith(".service"):
        return OwnUnit()
    name = shlex.quote(units[-1].removesuffix(".service"))
    user = " --user" if any(each.startswith("user@") for each in units[:-1]) else ""
    return OwnUnit(
        f"journalctl{user} -u {name}" if journal else None,
        has_fields,
        f"systemctl{user} restart {name}" if main else None,
    )
