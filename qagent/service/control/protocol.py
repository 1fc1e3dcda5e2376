"""What goes over the control socket: one line of JSON in, and one out."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from qagent.core.scheduling.pauses import LONGEST_PATTERN, MOST_GLOBS, is_glob, is_pattern
from qagent.exits import Exit
from qagent.host.state.order_files import MOST_SETTINGS, are_settings

VERSION = 1
MOST_BYTES = 256 << 10  # of a request
LONGEST_WAIT = 10**9
BAD_REQUEST = "bad request"
COMMANDS = ("status", "workers", "pause", "resume", "restart", "reload", "set", "trigger")

Reply = dict[str, Any]


class Refused(Exception):
    """A request was not carried out. The command prints `lines` and exits with `code`."""

    def __init__(self, *lines: str, code: int = Exit.FAILED) -> None:
        super().__init__("\n".join(lines))
        self.lines = lines
        self.code = code

    @property
    def reply(self) -> Reply:
        return {"errors": list(self.lines), "exit_code": self.code}


@dataclass(frozen=True)
class Request:
    command: str
    lanes: tuple[str, ...] = ()  # none means all
    settings: Mapping[str, str] = field(default_factory=dict)
    rolling: bool = False
    kill_after: float = 0.0  # seconds; 0 never kills

    def encode(self) -> bytes:
        """Without what is at its default, which an earlier release may not know."""
        return encode({"version": VERSION, **{k: v for k, v in vars(self).items() if v}})


def encode(message: Mapping[str, Any]) -> bytes:
    return json.dumps(message, separators=(",", ":")).encode() + b"\n"


def parse(line: bytes) -> Request:
    """Raises Refused."""
    if len(line) > MOST_BYTES:
        raise _bad(f"it is larger than {MOST_BYTES >> 10}K; use globs")
    try:
        fields = json.loads(line)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise _bad("it is not one line holding a JSON object")
    if fields.get("version", VERSION) != VERSION:
        raise _bad(f"this agent speaks version {VERSION}; restart it after an upgrade")
    # A misspelt "lanes" would otherwise mean all of them.
    if fields.keys() - {"version", "command", "lanes", "settings", "rolling", "kill_after"}:
        raise _bad(
            'its only fields are "version", "command", "lanes", "settings", "rolling" and '
            '"kill_after"'
        )
    if fields.get("command") not in COMMANDS:
        raise _bad(f'"command" must be one of {", ".join(COMMANDS)}')
    lanes, settings = fields.get("lanes", []), fields.get("settings", {})
    if not isinstance(lanes, list) or not all(map(is_pattern, lanes)):
        raise _bad(f"each lane must be a name of 1 to {LONGEST_PATTERN} characters")
    if sum(map(is_glob, lanes)) > MOST_GLOBS:
        raise _bad(f"it has more than {MOST_GLOBS} globs")
    if not are_settings(settings):
        raise _bad(f'"settings" must be an object of at most {MOST_SETTINGS} strings')
    rolling, kill_after = fields.get("rolling", False), fields.get("kill_after", 0)
    if not isinstance(rolling, bool):
        raise _bad('"rolling" must be true or false')
    if type(kill_after) not in (int, float) or not 0 <= kill_after <= LONGEST_WAIT:
        raise _bad(f'"kill_after" must be from 0 to {LONGEST_WAIT:,} seconds')
    return Request(fields["command"], tuple(lanes), settings, rolling, kill_after)


def _bad(fault: str) -> Refused:
    return Refused(f"{BAD_REQUEST}: {fault}", code=Exit.USAGE)
