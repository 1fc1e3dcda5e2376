"""What children get of the agent's own environment."""

from collections.abc import Mapping

# What systemd tells the agent is not for its children.
_PRIVATE = (
    "NOTIFY_SOCKET",
    "WATCHDOG_",
    "LISTEN_",
    "TRIGGER_",
    "MEMORY_PRESSURE_",
    "CREDENTIALS_DIRECTORY",
    "RUNTIME_DIRECTORY",
    "STATE_DIRECTORY",
    "JOURNAL_STREAM",
    "SYSTEMD_EXEC_PID",
    "QAGENT_EVENTS_FD",
    "QAGENT_MEMORY_LIMIT",
)


def inheritable(environ: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in environ.items() if not name.startswith(_PRIVATE)}
