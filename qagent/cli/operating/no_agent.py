"""What each command does while no agent runs, as between two timer windows."""

import os
import time
from collections.abc import Sequence
from dataclasses import replace

from qagent.cli.operating.remote import Remote, this_caller
from qagent.config.load import load
from qagent.config.model import Config
from qagent.config.problems import ConfigError
from qagent.core.set_values import SetValues
from qagent.exits import Exit
from qagent.host.state.directory import Damaged
from qagent.host.state.order_files import Window
from qagent.runtime.control import pausing, settings
from qagent.service.control.protocol import Refused, Reply, Request
from qagent.service.systemd.systemctl import Timer


def pause(remote: Remote, request: Request) -> Reply:
    """Or resume."""

    def write() -> Reply:
        saved, now = remote.saved, time.time()
        warnings = pausing.clear_damage(saved, pausing.starts_anew(request))
        before = saved.pauses()
        own = replace(request, caller=this_caller())
        after, reply = pausing.carry_out(own, before.without(before.over(now)), lanes, now, also)
        if warnings or (after.rules, after.temporary) != (before.rules, before.temporary):
            saved.save_pauses(after)
        text = f"{reply['message']}; {_when(timer)}"
        return reply | {"message": text, "warnings": warnings + reply["warnings"], "workers": []}

    if not os.path.lexists(remote.path):
        raise remote.not_running()
    config, timer = _load(remote) if request.lanes else None, remote.timer()
    lanes = pausing.names_of(config.lanes.values()) if config else {}
    also = list(pausing.discoverable(config, request.lanes)) if config else []
    return remote.order(request, write)


def restart(remote: Remote, patterns: Sequence[str]) -> Reply:
    if not os.path.lexists(remote.path):
        raise remote.not_running()
    lanes = _pick(_load(remote) if patterns else None, patterns, [])
    cause = "the timer is between two windows" if remote.timer() else remote.absence
    return {"message": f"no worker to restart: {cause}", "lanes": lanes, "workers": []}


def reload(remote: Remote) -> Reply:
    def write() -> Reply:
        text = f"{remote.path} is valid; {_when(timer)}"
        if values := _set_values(remote):
            remote.saved.save_window(Window(timer.unit, SetValues()))
            text += f"; no longer set: {settings.describe(values.in_force)}"
        return {"message": text, "warnings": list(config.warnings), "needs_restart": []}

    timer, config = _timer(remote), _load(remote)
    return remote.order(Request("reload"), write)


def set_(remote: Remote, request: Request) -> Reply:
    def write() -> Reply:
        try:
            values = settings.changed(config, _set_values(remote), request, time.time())
        except ConfigError as error:
            raise Refused(*error.errors, code=Exit.BAD_CONFIG) from None
        warnings = settings.check_lanes(config, request.settings)
        remote.saved.save_window(Window(timer.unit, values))
        return {"message": f"{settings.announce(values)}; {_when(timer)}", "warnings": warnings}

    timer, config = _timer(remote), _load(remote)
    return remote.order(request, write)


def _timer(remote: Remote) -> Timer:
    if (timer := remote.timer()) is None:
        raise remote.not_running()
    return timer


def _when(timer: Timer | None) -> str:
    if timer:
        return "it applies from the timer's next window"
    return "no agent is running, so it applies from the next start"


def _set_values(remote: Remote) -> SetValues:
    try:
        return window.settings.at(time.time()) if (window := remote.saved.window()) else SetValues()
    except Damaged as error:
        raise Refused(f"{error}; the next window will set it aside") from None


def _load(remote: Remote) -> Config:
    try:
        return load(remote.path)
    except ConfigError as error:
        raise Refused(*error.errors, code=Exit.BAD_CONFIG) from None


def _pick(config: Config | None, patterns: Sequence[str], also: list[str]) -> list[str]:
    if config is None:
        return []
    names = pausing.names_of(config.lanes.values())
    return pausing.pick(patterns, names, [*also, *pausing.discoverable(config, patterns)])
