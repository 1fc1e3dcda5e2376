"""How a process is started: its words, directory, environment and account."""

from dataclasses import dataclass, field

from qagent.config.rights import Account as Account
from qagent.config.syntax.kinds import Env
from qagent.config.syntax.words import fill


@dataclass(frozen=True, slots=True)
class Launch:
    """How to start one lane's processes. The words and `env` still hold their placeholders."""

    words: tuple[str, ...]
    directory: str | None = None
    file_env: Env = field(default=(), repr=False)
    env: Env = field(default=(), repr=False)
    env_file: str | None = field(default=None, compare=False)  # where `file_env` came from
    restart_on: str | None = field(default=None, compare=False)
    account: Account | None = None
    nice: int | None = None
    queues: tuple[str, ...] = ()
    store: str = ""
    vhost: str = ""
    batch_size: int = 1
    blocked: str = ""  # why nothing is started: a file that it needs cannot be used
    worker_number: int = field(default=0, compare=False)  # set for each worker as it starts

    def values(self, slot: int | str) -> dict[str, str]:
        return {
            "queue": self.queues[0] if self.queues else "",
            "queues": ",".join(self.queues),
            "store": self.store,
            "vhost": self.vhost,
            "batch_size": str(self.batch_size),
            "slot": str(slot),
            "worker_number": "{worker_number}" if slot == "{slot}" else str(self.worker_number),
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
        for name in ("queue", "store", "vhost", "batch_size", "slot", "worker_number"):
            env[f"QAGENT_{name.upper()}"] = values[name]
        return env
