"""Asking systemd about the agent's units. It blocks, so never call it on the loop."""

import os
import subprocess
from typing import NamedTuple

from qagent.host.processes.environment import inheritable

TIMEOUT = 20.0


class Timer(NamedTuple):
    unit: str
    trouble: str | None  # with its service


def active_timer(unit: str) -> Timer | None:
    timer = show(unit, "ActiveState", "Unit")
    if timer.get("ActiveState") != "active" or not (name := timer.get("Unit")):
        return None
    service = show(name, "ActiveState", "Result", "StatusText")
    said, result = service.get("StatusText"), service.get("Result", "success")
    if result != "success":
        return Timer(unit, f"the last window failed ({result}); see `journalctl -u {name}`")
    # Before it is ready the agent has only one thing to say: that it cannot start.
    return Timer(unit, said if said and service.get("ActiveState") == "activating" else None)


def show(unit: str, *properties: str) -> dict[str, str]:
    argv = ["systemctl", "show", f"--property={','.join(properties)}", "--", unit]
    env = inheritable(os.environ)
    try:
        shown = subprocess.run(
            argv, env=env, stdin=subprocess.DEVNULL, capture_output=True, timeout=TIMEOUT
        )
    except (OSError, subprocess.TimeoutExpired):
        return {}
    lines = shown.stdout.decode(errors="replace").splitlines()
    return {name: value for name, _, value in (line.partition("=") for line in lines)}
