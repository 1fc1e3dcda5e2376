"""Whose rights read the `env_file` of a [broker] or [notify], and which of its keys rest on it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from qagent.config.lanes.launches import look_up
from qagent.config.launch import Account
from qagent.config.problems import Where
from qagent.config.section_variables import env_paths
from qagent.config.settings.declare import Section
from qagent.config.settings.sections import LaneSettings, QueueSettings
from qagent.config.settings.sources import source_type
from qagent.config.syntax.envfile import REFERENCE
from qagent.config.syntax.ini import RawSection


class BrokerUsers:
    def __init__(self, raws: Sequence[RawSection], sections: Sequence[Section[Any]]) -> None:
        stores = [each for each in sections if each.raw.kind == "store"]
        self._by_broker: dict[str, dict[str | None, None]] = defaultdict(dict)
        for lane in (each for each in sections if isinstance(each.settings, LaneSettings)):
            for name in _brokers_of(lane.settings, stores):
                self._by_broker[name.lower()][lane.settings.user] = None
        self._by_file: dict[str, dict[str | None, None]] = defaultdict(dict)
        for raw in raws:
            for path in env_paths(raw) if raw.kind == "broker" else ():
                self._by_file[path] |= self._by_broker[raw.name.lower()]

    def accounts(self, raw: RawSection) -> list[Account]:
        """Those of its lanes; none if one of them has no `user`.

        A section without lanes goes by the brokers that have the same `env_file`.
        """
        users = self._by_broker[raw.name.lower()] if raw.kind == "broker" else {}
        users = users or {user: None for path in env_paths(raw) for user in self._by_file[path]}
        return [] if None in users else list(filter(None, map(look_up, filter(None, users))))


def places_of_variables(raw: RawSection) -> list[Where]:
    """An error at one of these comes from what the env file holds, or lacks."""
    if not env_paths(raw):
        return []
    return [
        entry.where
        for key, entry in raw.entries.items()
        if key == "env_file" or (key != "command" and REFERENCE.search(entry.text))
    ]


def _brokers_of(lane: LaneSettings, stores: Sequence[Section[Any]]) -> Iterator[str]:
    if not (isinstance(lane, QueueSettings) and lane.queues and source_type(lane.source).brokered):
        return
    if lane.broker or not stores:
        yield lane.broker or ""
        return
    wanted = {name.lower() for name in lane.stores or ("all",)}
    for store in stores:
        if wanted & {"all", store.name.lower(), (store.settings.region or "").lower()}:
            yield store.settings.broker or ""
