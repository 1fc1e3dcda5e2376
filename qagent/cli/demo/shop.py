"""The demo's shop: three stores, two task queues in each, and one autoscaled consumer."""

import os
import shlex
import sys
from pathlib import Path

from qagent.config.load import load
from qagent.config.model import Config

BACKLOG = {
    "DE": {"publish.product": 1500, "sync.search": 400, "mail": 120},
    "AT": {"publish.product": 600, "sync.search": 100},
    "US": {"publish.product": 150, "sync.search": 20},
}

_AGENT = """
[agent]
pool_size = 6
max_wait = 2s
autoscaler_interval = 500ms
socket = qagent.sock
state_directory = state

[memory]
free_buffer = 100M
"""
_TASK = """
[task:{store}-{name}]
batch_size = 50
"""
_CONSUMER = """
[consumer:{name}]
min = 0
max = 3
priority = 1
smoothing_window = 0
scale_up_cooldown = 1s
scale_up_step = 1
scale_down_cooldown = 500ms
"""


def configure(directory: Path, broker: str | None) -> Config:
    path = directory / "qagent.ini"
    command = shlex.join([sys.executable, "-P", "-m", "qagent.cli.demo.worker", str(path)])
    # On a broker the stores share one vhost, and no name may be anyone else's.
    unique = f"qagent-demo.{os.urandom(3).hex()}"
    parts = [_AGENT, f"[broker]\nurl = {broker}" if broker else ""]
    for store, queues in BACKLOG.items():
        parts.append(f"[store:{store}]")
        for name in queues:
            parts += [
                (_CONSUMER if name == "mail" else _TASK).format(store=store, name=name),
                f"stores = {store}",
                f"queues = {unique}.{store}.{name}" if broker else f"queues = {name}",
                "" if broker else "source = directory\nspool = spool/{store}",
                f"command = {command}",
                # A wrapper, such as Nix's, may be what makes qagent importable.
                f"env = PYTHONPATH={os.pathsep.join(sys.path)}",
                "memory = 30M",
            ]
    path.write_text("\n".join(parts), encoding="utf-8")
    return load(str(path), {}, running=True)


def backlog(store: str | None, queue: str) -> int:
    return next(n for name, n in BACKLOG[store or ""].items() if queue.endswith(name))
