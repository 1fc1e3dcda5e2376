"""A checked configuration: the lanes, and exactly what each one watches and runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from qagent.config.address import Host
from qagent.config.kinds import Env
from qagent.config.settings import AgentSettings, MemorySettings, TaskSettings
from qagent.config.words import fill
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
class Endpoint:
    """One vhost of one broker, which takes one connection."""

    hosts: tuple[Host, ...]
    vhost: str
    user: str
    password: str = field(repr=False)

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
    name: str  # NAME or STORE/NAME
    short_name: str  # NAME
    section: str  # task:NAME
    store: str | None
    queues: tuple[Queue, ...]
    kind: str | None
    launch: Launch
    settings: TaskSettings


@dataclass(frozen=True)
class Config:
    path: str
    agent: AgentSettings
    memory: MemorySettings
    default_store: str | None
    lanes: Mapping[str, LaneSpec]
    warnings: tuple[str, ...]
    redact: Redactor
