"""An application's workers that are running on this host, under any supervisor."""

import os
import re
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from qagent.cli.application.worker_command import WorkerCommand
from qagent.text import printable

_UNIT = re.compile(r"^(?:0:|\d+:name=systemd):/system\.slice/(?:.*/)?([^/]+\.service)", re.M)
# Stopping one of these would stop more than the worker.
_SHARED_UNITS = re.compile(r"(cron|crond|cronie|atd|ssh|sshd|supervisord?|docker|containerd)\.")


@dataclass(frozen=True)
class RunningWorker:
    pid: int
    argv: tuple[str, ...]  # may hold secrets
    command: WorkerCommand
    user: str
    uid: int
    nice: int
    program: str  # Supervisor's, or its group; empty under anything else
    unit: str  # the systemd service that it runs in, which may be Supervisor's or cron's
    parent: str  # the name of the process that started it
    environ: dict[str, str] = field(repr=False)  # empty where it may not be read

    @property
    def owner(self) -> str:
        """What keeps it running, for people. Empty if that cannot be told."""
        if self.program:
            return printable(f"Supervisor's program {self.program}")
        return printable(self.unit or self.parent)

    def control(self, verb: str) -> str:
        """The command to "stop" or "start" it through its owner. Empty if none is known."""
        if self.program:
            return printable(shlex.join(["supervisorctl", verb, f"{self.program}:*"]))
        if self.unit and not _SHARED_UNITS.match(self.unit):
            return printable(shlex.join(["systemctl", verb, self.unit]))
        return ""


@dataclass
class WorkerSearch:
    workers: list[RunningWorker] = field(default_factory=list)  # without qagent's own
    own: list[int] = field(default_factory=list)  # the pids of those that a qagent runs
    hidden: list[int] = field(default_factory=list)  # workers whose directory only root may see


def running_workers(directory: str, commands: Sequence[str] = ()) -> WorkerSearch:
    """Horizon and `queue:listen` count as one each, without the processes that they start.

    `commands` are those of the console to look for, in place of its queue workers.
    """
    found = WorkerSearch()
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if not (command := _command(process, commands)):
                continue
            parents = process.parents()
            if any(_command(each, commands) for each in parents):
                continue
            try:
                if not _belongs(process.pid, command.script, directory):
                    continue
            except PermissionError:
                found.hidden.append(process.pid)
                continue
            worker = _describe(process, command, parents)
            if "QAGENT_WORKER_ID" in worker.environ or worker.unit.startswith("qagent"):
                found.own.append(worker.pid)
            else:
                found.workers.append(worker)
    return found


def _command(process: psutil.Process, commands: Sequence[str]) -> WorkerCommand | None:
    """Only of PHP itself: a sudo or a flock around it is not one more worker."""
    with suppress(psutil.Error):
        command = WorkerCommand.of(process.cmdline(), commands)
        if command and command.php and not command.wrapper:
            return command
    return None


def _belongs(pid: int, script: str, directory: str) -> bool:
    """Raises PermissionError."""
    # Through /proc, since a path in a container may mean another directory here.
    start = f"/proc/{pid}/{'root' if os.path.isabs(script) else 'cwd'}"
    up = "/.." if script.endswith("console") else ""
    home = f"{start}/{os.path.dirname(script)}{up}"
    try:
        os.stat(start)
    except PermissionError:
        if not os.path.isabs(script):
            raise
        home = home.removeprefix(start)
    except OSError:
        return False
    with suppress(OSError):
        releases = Path(directory).resolve().parent
        # A worker may still be on the release before this one.
        return os.path.samefile(home, directory) or (
            releases.name == "releases" and releases.samefile(f"{home}/..")
        )
    return False


def _describe(
    process: psutil.Process, command: WorkerCommand, parents: list[psutil.Process]
) -> RunningWorker:
    environ, unit = {}, None
    with suppress(psutil.AccessDenied):
        environ = process.environ()
    with suppress(OSError):
        unit = _UNIT.search(Path(f"/proc/{process.pid}/cgroup").read_text(errors="replace"))
    return RunningWorker(
        process.pid,
        tuple(process.cmdline()),
        command,
        process.username(),
        process.uids().real,
        process.nice(),
        program=environ.get("SUPERVISOR_GROUP_NAME", ""),
        unit=unit[1] if unit else "",
        parent=parents[0].name() if parents and parents[0].pid != 1 else "",
        environ=environ,
    )
