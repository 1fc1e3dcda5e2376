"""What goes over the control socket: one line of JSON in, and one out."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from qagent.core.scheduling.pauses import LONGEST_PATTERN, MOST_GLOBS, is_glob, is_pattern
from qagent.exits import Exit
from qagent.host.state.order_files import MOST_SETTINGS, are_settings
from qagent.service.control.caller import Caller
from qagent.text import duration, some

VERSION = 1
MOST_BYTES = 256 << 10  # of a request
LONGEST_WAIT = 10**9
BAD_REQUEST = "bad request"
COMMANDS = (
    "status",
    "workers",
    "pause",
    "resume",
    "restart",
    "reload",
    "set",
    "trigger",
    "upgrade",
)
QUESTIONS = ("status", "workers")  # the other commands are orders, which are logged
PAUSE_ID = re.compile("[0-9a-f]{8}")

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
    duration: float = 0.0  # seconds until a pause or a setting ends; 0 has no end
    during: str = ""  # the program for which the client keeps a pause, and then lifts it
    pause_id: str = ""  # of a pause with one of those two; a resume lifts only that one
    caller: Caller | None = field(default=None, compare=False)  # never sent: the server adds it

    def __str__(self) -> str:
        """Without the values of settings, which have not been checked yet."""
        options = {
            "--rolling": self.rolling,
            f"--kill-after {duration(self.kill_after)}": self.kill_after,
            f"--for {duration(self.duration)}": self.duration,
            f"--id {self.pause_id}": self.pause_id and self.command == "resume",
            f"--during {self.during}": self.during,
        }
        names = some((each[:LONGEST_PATTERN] for each in (*self.lanes, *self.settings)), 20)
        given = (text for text, value in options.items() if value)
        return " ".join(filter(None, (self.command, names, *given)))

    def encode(self) -> bytes:
        """Without what is at its default, which an earlier release may not know."""
        given = {name: value for name in FIELDS if (value := getattr(self, name))}
        return encode({"version": VERSION, **given})


FIELDS = [name for name in Request.__dataclass_fields__ if name != "caller"]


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
    if fields.keys() - {"version", *FIELDS}:
        raise _bad(f"its only fields are version, {', '.join(FIELDS)}")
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
    return Request(fields["command"], tuple(lanes), settings, rolling, kill_after, **_end(fields))


def _end(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that say when an order ends. None may go unheeded."""
    command, seconds = fields["command"], fields.get("duration", 0)
    during, pause_id = fields.get("during", ""), fields.get("pause_id", "")
    if type(seconds) not in (int, float) or not 0 <= seconds <= LONGEST_WAIT:
        raise _bad(f'"duration" must be from 0 to {LONGEST_WAIT:,} seconds')
    if during != "" and not is_pattern(during):
        raise _bad(f'"during" must be a name of 1 to {LONGEST_PATTERN} characters')
    if pause_id != "" and not (isinstance(pause_id, str) and PAUSE_ID.fullmatch(pause_id)):
        raise _bad('"pause_id" must be 8 hexadecimal digits')
    if seconds and command not in ("pause", "set"):
        raise _bad('"duration" is only for pause and set')
    if during and (command != "pause" or seconds):
        raise _bad('"during" is only for a pause without "duration"')
    if pause_id and command != "resume" and not (command == "pause" and (seconds or during)):
        raise _bad('"pause_id" is only for resume, and for a pause that ends')
    if pause_id and command == "resume" and fields.get("lanes"):
        raise _bad("name either lanes or the id of a pause")
    return {"duration": seconds, "during": during, "pause_id": pause_id}


def _bad(fault: str) -> Refused:
    return Refused(f"{BAD_REQUEST}: {fault}", code=Exit.USAGE)
