"""What a valid file would still run into on this host. Root's `check` is not the service's view."""

import os
import subprocess
from collections.abc import Iterator

from qagent.config.checks import privileges
from qagent.config.lanes.launches import look_up
from qagent.config.model import Account, Config
from qagent.config.places import DEFAULT_PATH
from qagent.host.memory import meminfo
from qagent.service.systemd import systemctl
from qagent.text import size

UNIT = "qagent.service"


def warnings(config: Config) -> list[str]:
    found = [*_buffer(config)]
    if os.path.abspath(config.path) == DEFAULT_PATH:
        found += _accounts(config)
    return [config.redact(each) for each in dict.fromkeys(found)]


def _buffer(config: Config) -> Iterator[str]:
    try:
        total = meminfo.host().total
    except meminfo.Unreadable:
        return
    if config.memory.enabled and (config.memory.free_buffer or 0) >= total:
        yield (
            f"[memory] free_buffer is {size(config.memory.free_buffer or 0)} and this host has "
            f"{size(total)}, so no worker would ever start here; lower it"
        )


def _accounts(config: Config) -> Iterator[str]:
    unit = systemctl.show(UNIT, "User", "AmbientCapabilities")
    if not (own := look_up(unit.get("User", ""))):
        return
    switches = not own.uid or "cap_setuid" in unit.get("AmbientCapabilities", "")
    launches = {each.section: each.launch for each in config.lanes.values()}
    launches |= {each.section: each.launch for each in config.wildcards}
    for section, launch in launches.items():
        account, directory = launch.account or own, launch.cwd(1)
        if account.uid != own.uid and not switches:
            yield f"[{section}] {privileges.cannot_switch(f'{UNIT}, as {own.name},', account)}"
        elif directory and os.path.isdir(directory) and _shut_out(account, directory):
            yield (
                f"[{section}] workers run as {account.name}, who may not enter {directory}; "
                "change its mode, or run them as its owner"
            )


def _shut_out(account: Account, directory: str) -> bool:
    """Only root can find out, by trying."""
    try:
        tried = subprocess.run(
            ["test", "-x", directory],
            user=account.uid,
            group=account.gid,
            extra_groups=account.groups,
            check=False,
        )
    except OSError:
        return False
    return tried.returncode != 0
