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
UI_BACKLOG = {**BACKLOG, "AT": {**BACKLOG["AT"], "invoice.pdf": 60}}
UNRELIABLE = "invoice.pdf"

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
_UNRELIABLE = """
[task:{name}]
batch_size = 10
backoff_base = 1s
backoff_max = 4s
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


def configure(directory: Path, broker: str | None, port: int | None = None) -> Config:
    """With a `port`, it serves the page, and has one more lane, which fails at times."""
    path = directory / "qagent.ini"
    command = shlex.join([sys.executable, "-P", "-m", "qagent.cli.demo.worker", str(path)])
    # On a broker the stores share one vhost, and no name may be anyone else's.
    unique = f"qagent-demo.{os.urandom(3).hex()}"
    parts = [_AGENT, f"[broker]\nurl = {broker}" if broker else ""]
    if port:
        parts.append(f"[http]\nlisten = {port}")
    sections = {"mail": _CONSUMER, UNRELIABLE: _UNRELIABLE}
    for store, queues in (UI_BACKLOG if port else BACKLOG).items():
        parts.append(f"[store:{store}]")
        for name in queues:
            parts += [
                sections.get(name, _TASK).format(store=store, name=name),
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


def directory(config: Config) -> Path:
    return Path(config.path).parent


def backlog(store: str | None, queue: str) -> int:
    return next(n for name, n in UI_BACKLOG[store or ""].items() if queue.endswith(name))
