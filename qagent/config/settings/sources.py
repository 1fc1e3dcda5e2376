"""The table of sources, and the origins that need no broker."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from qagent.config.launch import Launch
from qagent.config.settings.broker import Broker, BrokerSection
from qagent.config.settings.origin import LaneQueue, Origin
from qagent.config.settings.rabbitmq import Endpoint
from qagent.config.syntax import kinds


@dataclass(frozen=True)
class Spool(Origin):
    path: str

    @classmethod
    def of(cls, queue: LaneQueue) -> "Spool":
        spool = queue.section.settings.spool.replace("{store}", queue.launch.store)
        return cls(queue.section.path("spool", spool))

    def __str__(self) -> str:
        return self.path


@dataclass(frozen=True)
class DepthCommand(Origin):
    launch: Launch

    @classmethod
    def of(cls, queue: LaneQueue) -> "DepthCommand":
        words = queue.section.settings.depth_command
        return cls(replace(queue.launch, words=words, queues=(queue.name,)))

    def __str__(self) -> str:
        return f"depth_command {self.launch.words[0]}"


class SourceType(NamedTuple):
    origin: type[Origin]
    module: str  # has `opener`; by name, so that it is imported only when used
    key: str | None = None  # of a lane: it says where the queues are, and other sources refuse it

    @property
    def brokered(self) -> bool:
        return issubclass(self.origin, Broker)


SOURCES = {
    "rabbitmq": SourceType(Endpoint, "qagent.sources.rabbitmq.source", "broker"),
    "directory": SourceType(Spool, "qagent.sources.directory", "spool"),
    "command": SourceType(DepthCommand, "qagent.sources.command", "depth_command"),
}
DEFAULT_SOURCE = "rabbitmq"
SOURCE_NAME = kinds.Kind(" or ".join(SOURCES), lambda text: kinds.choice(*SOURCES).parse(text))


def broker_of(given: BrokerSection) -> Broker:
    """The first in the table that takes the URL's scheme. Without a URL, the first of all."""
    url = given.section.settings.url
    return next(
        each.origin.from_section(given)
        for each in SOURCES.values()
        if issubclass(each.origin, Broker) and (url is None or url.scheme in each.origin.schemes)
    )


def origin_of(queue: LaneQueue) -> Origin:
    settings = queue.section.settings
    source = SOURCES[settings.source]
    if source.key and not getattr(settings, source.key):
        return queue.broker  # the default one, or a stand-in while the checks report the key
    return source.origin.of(queue)
