"""What each command does while no agent runs, as between two timer windows."""

import os
from collections.abc import Iterator, Mapping, Sequence

from qagent.cli.operating.remote import Remote
from qagent.config.load import load
from qagent.config.model import Config
from qagent.config.problems import ConfigError
from qagent.core.scheduling.pauses import is_glob
from qagent.exits import Exit
from qagent.host.state.directory import Damaged
from qagent.host.state.order_files import Window
from qagent.runtime.control import pausing, settings
from qagent.service.control.protocol import Refused, Reply, Request
from qagent.service.systemd.systemctl import Timer


def pause(remote: Remote, patterns: Sequence[str], paused: bool) -> Reply:
    def write() -> Reply:
        saved = remote.saved
        warnings = pausing.clear_damage(saved, patterns)
        before = saved.pauses()
        also = [] if paused else [rule.pattern for rule in before.rules]
        lanes = _pick(config, patterns, also)
        saved.save_pauses(pausing.changed(before, patterns, paused))
        text = pausing.describe("paused" if paused else "resumed", patterns, lanes)
        text += f"; {_when(timer)}"
        return {"message": text, "warnings": warnings, "lanes": lanes, "workers": []}

    if not os.path.lexists(remote.path):
        raise remote.not_running()
    config, timer = _load(remote) if patterns else None, remote.timer()
    return remote.order(Request("pause" if paused else "resume", tuple(patterns)), write)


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
            remote.saved.save_window(Window(timer.unit, {}))
            text += f"; no longer set: {settings.describe(values)}"
        return {"message": text, "warnings": list(config.warnings), "needs_restart": []}

    timer, config = _timer(remote), _load(remote)
    return remote.order(Request("reload"), write)


def set_(remote: Remote, changes: Mapping[str, str]) -> Reply:
    def write() -> Reply:
        try:
            values = settings.merged(config, _set_values(remote), changes)
        except ConfigError as error:
            raise Refused(*error.errors, code=Exit.BAD_CONFIG) from None
        remote.saved.save_window(Window(timer.unit, values))
        text = f"set {settings.describe(values)} until the next reload; {_when(timer)}"
        return {"message": text, "warnings": []}

    timer, config = _timer(remote), _load(remote)
    return remote.order(Request("set", settings=changes), write)


def _timer(remote: Remote) -> Timer:
    if (timer := remote.timer()) is None:
        raise remote.not_running()
    return timer


def _when(timer: Timer | None) -> str:
    if timer:
        return "it applies from the timer's next window"
    return "no agent is running, so it applies from the next start"


def _set_values(remote: Remote) -> Mapping[str, str]:
    try:
        return window.settings if (window := remote.saved.window()) else {}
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
    return pausing.pick(patterns, names, [*also, *_discoverable(config, patterns)])


def _discoverable(config: Config, patterns: Sequence[str]) -> Iterator[str]:
    """Only a running agent knows which queues its wildcards find."""
    for pattern in patterns:
        for wildcard in config.wildcards:
            name = pattern.removeprefix(f"{wildcard.launch.store}/")
            if is_glob(pattern) or wildcard.matches(name):
                yield pattern
