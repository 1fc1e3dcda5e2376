"""Asking a running agent."""

import contextlib
import json
import os
import socket
import time

from qagent.config.checks.privileges import group_name
from qagent.service.control.protocol import Refused, Reply, Request
from qagent.text import duration

ANSWER_TIMEOUT = 45.0  # longer than the agent gives a reload
HANDOVER_TIME = 10.0  # for an agent that is starting or ending
RETRY_PAUSE = 0.05


def ask(path: str, request: Request, timeout: float = ANSWER_TIMEOUT) -> Reply | None:
    """None if no agent runs. Raises Refused.

    An agent that ends before it answers has its successor asked, so requests must bear repeating.
    """
    give_up = time.monotonic() + min(timeout, HANDOVER_TIME)
    while True:
        try:
            if line := _exchange(path, request.encode(), timeout):
                return _reply(path, line)
        except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
            if not agent_runs(path):
                return None
        except (ConnectionError, BlockingIOError):  # it is ending, or its queue is full
            pass
        except TimeoutError:
            raise Refused(
                f"the agent has not answered on {path} within {duration(timeout)}; "
                "it may still carry out the request"
            ) from None
        except PermissionError:
            raise Refused(
                f"permission denied on {path}; run this as root, as the agent's user, "
                f"or as a member of its group{_group(path)}"
            ) from None
        except OSError as error:
            raise Refused(f"cannot use {path}: {error.strerror or error}") from None
        if time.monotonic() >= give_up:
            raise Refused(f"an agent is running but does not answer on {path}; see its log")
        time.sleep(RETRY_PAUSE)


def agent_runs(path: str) -> bool:
    """Whether the lock beside the socket is held. Trying it would fail an agent that starts."""
    try:
        lock = os.stat(f"{path}.lock")
        with open("/proc/locks", encoding="ascii") as file:
            held = file.read()
    except OSError:
        return False
    return f" {os.major(lock.st_dev):02x}:{os.minor(lock.st_dev):02x}:{lock.st_ino} " in held


def listening(path: str) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        return probe.connect_ex(path) == 0


def _group(path: str) -> str:
    for place in (path, os.path.dirname(path)):
        with contextlib.suppress(OSError):
            return f", {group_name(os.stat(place).st_gid)}"
    return ""


def _exchange(path: str, line: bytes, timeout: float) -> bytes | None:
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(timeout)
        connection.connect(path)
        connection.sendall(line)
        with connection.makefile("rb") as stream:
            answer = stream.readline()
    return answer if answer.endswith(b"\n") else None


def _reply(path: str, line: bytes) -> Reply:
    try:
        reply = json.loads(line)
    except ValueError:
        reply = None
    if not isinstance(reply, dict):
        raise Refused(f"what answers on {path} is not qagent")
    if "errors" in reply:
        raise Refused(*reply["errors"], code=reply["exit_code"])
    return reply
