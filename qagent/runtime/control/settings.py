"""The settings in force: the file's, under the plugin's, under those of `qagent set`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qagent.config.model import Config
from qagent.config.overrides import RESTART_KEYS, lanes_in, override
from qagent.core.set_values import SetValues
from qagent.host.clock import local_time
from qagent.host.state.order_files import MOST_SETTINGS
from qagent.runtime.control import pausing
from qagent.service.control.protocol import Refused, Request
from qagent.text import count, some

Values = Mapping[str, str]


def checked(base: Config, values: Values, origin: str) -> dict[str, str]:
    """Each under its plain key. Raises ConfigError unless they suit."""
    override(base, values, origin)
    return _plain(values)


def changed(base: Config, present: SetValues, request: Request, now: float) -> SetValues:
    """`present` after a `set`. Raises ConfigError or Refused unless the result suits."""
    override(base, {**present.in_force, **request.settings})
    until = now + request.duration if request.duration else None
    values = present.after(_plain(request.settings), until)
    if len(values.entries) > MOST_SETTINGS:
        raise Refused(f"at most {MOST_SETTINGS} values can be set; use globs, or reload")
    return values


def check_lanes(config: Config, changes: Values) -> list[str]:
    """Return warnings. Raises Refused if a LANE.max is that of no lane."""
    warnings, names = [], pausing.names_of(config.lanes.values())
    for key, text in changes.items():
        if pattern := lanes_in(key):
            lanes = pausing.pick([pattern], names, pausing.discoverable(config, [pattern]))
            alone = override(config, {key: text})
            most = alone.set_max[-1][1]
            if fixed := [name for name in lanes if alone.cap(config.lanes[name]) < most]:
                warnings.append(
                    f"{key} can only lower a schedule, or a consumer with processes: {some(fixed)}"
                )
    return warnings


def facts(values: SetValues) -> dict[str, Any]:
    return {"set": values.in_force, "set_until": values.ends}


def describe(values: Values, ends: Mapping[str, float] | None = None) -> str:
    until = {key: f" until {local_time(end)}" for key, end in (ends or {}).items()}
    return ", ".join(f"{key}={text}{until.get(key, '')}" for key, text in values.items())


def announce(values: SetValues) -> str:
    text = f"set {describe(values.in_force, values.ends)}"
    return text + ("; a reload ends all of it" if values.ends else " until the next reload")


def startable(running: Config, loaded: Config) -> Config:
    """`loaded`, but with the running agent's values for the keys that need a restart."""
    for name in RESTART_KEYS:
        section, key = name.split(".")
        value = getattr(getattr(running, section), key)
        kept: dict[str, Any] = {section: replace(getattr(loaded, section), **{key: value})}
        loaded = replace(loaded, **kept)
    return replace(loaded, places=running.places)


def same(old: Config, new: Config) -> bool:
    """The order of lanes counts. Redactors cannot be compared, and follow from the rest."""
    return replace(new, redact=old.redact) == old and list(new.lanes) == list(old.lanes)


def differences(old: Config, new: Config) -> dict[str, list[str]]:
    return {
        "added": [name for name in new.lanes if name not in old.lanes],
        "changed": [name for name, spec in new.lanes.items() if old.lanes.get(name, spec) != spec],
        "removed": [name for name in old.lanes if name not in new.lanes],
        "settings": [
            key
            for before, after in ((old.agent, new.agent), (old.memory, new.memory))
            for key, value in vars(after).items()
            if value != getattr(before, key)
        ]
        + ["notify"] * (old.notify != new.notify)
        + ["failed"] * (old.failure_stores != new.failure_stores),
    }


def summarise(found: Mapping[str, list[str]], drained: int) -> str:
    parts = [
        f"{'new' if kind == 'settings' else kind} {some(names)}"
        for kind, names in found.items()
        if names
    ]
    if drained:
        parts.append(f"draining {count(drained, 'worker')}")
    return "; ".join(parts) or "nothing changed"


def _plain(values: Values) -> dict[str, str]:
    return {_plain_key(name): text.strip() for name, text in values.items()}


def _plain_key(name: str) -> str:
    return f"{lanes}.max" if (lanes := lanes_in(name)) else name.strip().lower().rpartition(".")[2]
