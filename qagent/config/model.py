"""A checked configuration: the lanes, and exactly what each one watches and runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import NamedTuple

from qagent.config.places import Places
from qagent.config.settings.sections import (
    AgentSettings,
    ConsumerSettings,
    HttpSettings,
    MemorySettings,
    MetricsSettings,
    TaskSettings,
)
from qagent.config.syntax.address import Host
from qagent.config.syntax.kinds import Env
from qagent.config.syntax.words import fill
from qagent.text import Redactor


@dataclass(frozen=True)
class Account:
    name: str
    uid: int
    gid: int
    groups: tuple[int, ...]
    home: str


@dataclass(frozen=True, slots=True)
class Launch:
    """How to start one lane's processes. The words and `env` still hold their placeholders."""

    words: tuple[str, ...]
    directory: str | None = None
    file_env: Env = field(default=(), repr=False)
    env: Env = field(default=(), repr=False)
    account: Account | None = None
    nice: int | None = None
    queues: tuple[str, ...] = ()
    store: str = ""
    vhost: str = ""
    batch_size: int = 1

    def values(self, slot: int | str) -> dict[str, str]:
        return {
            "queue": self.queues[0] if self.queues else "",
            "queues": ",".join(self.queues),
            "store": self.store,
            "vhost": self.vhost,
            "batch_size": str(self.batch_size),
            "slot": str(slot),
        }

    def argv(self, slot: int | str = "{slot}") -> list[str]:
        values = self.values(slot)
        argv: list[str] = []
        for word in self.words:
            argv += self.queues if word == "{queues}" else [fill(word, values)]
        return argv

    def cwd(self, slot: int | str = "{slot}") -> str | None:
        return self.directory and fill(self.directory, self.values(slot))

    def environment(self, slot: int | str = "{slot}") -> dict[str, str]:
        """What a process gets on top of the agent's own environment."""
        values = self.values(slot)
        env = {}
        if account := self.account:
            env = {"HOME": account.home, "USER": account.name, "LOGNAME": account.name}
        env.update(self.file_env)
        env.update((name, fill(value, values)) for name, value in self.env)
        for name in ("queue", "store", "vhost", "batch_size", "slot"):
            env[f"QAGENT_{name.upper()}"] = values[name]
        return env


@dataclass(frozen=True)
class Tls:
    ca_file: str | None = None  # None trusts the system's authorities
    cert_file: str | None = None
    key_file: str | None = None


@dataclass(frozen=True)
class Management:
    """A broker's HTTP API."""

    scheme: str
    host: str
    port: int
    path: str  # what comes before /api/: empty, or /PREFIX, percent-encoded
    user: str
    password: str = field(repr=False)
    tls: Tls | None = None  # set for https, even if the broker itself is reached without TLS

    def __str__(self) -> str:
        return f"{self.scheme}://{Host(self.host, self.port)}{self.path}"


@dataclass(frozen=True)
class Endpoint:
    """One vhost of one broker, which takes one connection."""

    hosts: tuple[Host, ...]
    vhost: str
    user: str
    password: str = field(repr=False)
    tls: Tls | None = None
    management: Management | None = None

    def __str__(self) -> str:
        return f'{",".join(map(str, self.hosts))} vhost "{self.vhost}"'


@dataclass(frozen=True)
class Spool:
    path: str

    def __str__(self) -> str:
        return self.path


@dataclass(frozen=True)
class DepthCommand:
    launch: Launch

    def __str__(self) -> str:
        return f"depth_command {self.launch.words[0]}"


Origin = Endpoint | Spool | DepthCommand


class Queue(NamedTuple):
    origin: Origin
    name: str


@dataclass(frozen=True, slots=True)
class LaneSpec:
    """Two are equal if nothing about the lane differs."""

    name: str  # NAME or STORE/NAME
    short_name: str  # NAME
    section: str  # task:NAME or consumer:NAME
    store: str | None
    queues: tuple[Queue, ...]
    kind: str | None
    launch: Launch
    settings: TaskSettings | ConsumerSettings
    discovered: bool = field(default=False, compare=False)  # through a wildcard

    @property
    def consumer(self) -> bool:
        return isinstance(self.settings, ConsumerSettings)

    @property
    def least(self) -> int:
        return self.settings.least if isinstance(self.settings, ConsumerSettings) else 0

    @property
    def most(self) -> int | None:
        """As its section gives it. `Config.cap` has the default."""
        if isinstance(self.settings, ConsumerSettings) and not self.settings.autoscaled:
            return self.least
        return self.settings.max


@dataclass(frozen=True)
class Template:
    """One section in one store: all that its lanes have in common."""

    section: str
    launch: Launch
    settings: TaskSettings | ConsumerSettings

    def make(self, name: str, queues: tuple[Queue, ...], discovered: bool = False) -> LaneSpec:
        store = self.launch.store
        first = queues[0].name.lower() if queues else ""
        guess = next((kind for kind in ("publish", "sync") if first.startswith(kind)), None)
        return LaneSpec(
            name=f"{store}/{name}" if store else name,
            short_name=name,
            section=self.section,
            store=store or None,
            queues=queues,
            kind=self.settings.kind or guess,
            launch=replace(self.launch, queues=tuple(queue.name for queue in queues)),
            settings=self.settings,
            discovered=discovered,
        )


@dataclass(frozen=True)
class Wildcard(Template):
    """The `queues` entries with * or ? of one task section in one store."""

    endpoint: Endpoint
    patterns: tuple[str, ...]

    def matches(self, name: str) -> bool:
        # Names that start with "amq." are the broker's own, such as clients' reply queues.
        return any(
            fnmatchcase(name, pattern.replace("[", "[[]"))
            for pattern in self.patterns
            if pattern.startswith("amq.") or not name.startswith("amq.")
        )

    def lane(self, name: str) -> LaneSpec:
        return self.make(name, (Queue(self.endpoint, name),), discovered=True)


@dataclass(frozen=True)
class Config:
    path: str
    agent: AgentSettings
    memory: MemorySettings
    http: HttpSettings
    metrics: MetricsSettings
    places: Places
    stores: tuple[str, ...]
    default_store: str | None
    sections: tuple[str, ...]  # of tasks and consumers, in definition order
    lanes: Mapping[str, LaneSpec]
    wildcards: tuple[Wildcard, ...]
    warnings: tuple[str, ...]
    redact: Redactor

    def cap(self, lane: LaneSpec) -> int:
        """The most workers that `lane` may have, draining ones included."""
        if lane.most is not None:
            return lane.most
        return self.agent.pool_size if lane.consumer else self.agent.max_per_queue
