"""Starting one process: its environment, account, directory and session."""

import errno
import os
import re
import subprocess
from collections.abc import Callable, Mapping, Sequence

from qagent.config.model import Launch
from qagent.host.memory.cgroups import WorkerGroup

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
CANNOT_RUN, NOT_FOUND = 126, 127  # a shell's exit codes

# Joining a cgroup from Python takes a fork of the whole agent, and the loop then stands still for
# an RCU grace period. A shell joins and becomes the worker, whose words it passes on unread.
_JOIN = ("/bin/sh", "-c", f'echo 0 >"$1" || exit {CANNOT_RUN}; shift; exec "$@"', "qagent")
# Variables that a shell would drop, reset or act on.
_NOT_FOR_A_SHELL = re.compile(r"\W|^\d|^(IFS|OPTIND|PPID|PS\d|SHELLOPTS|BASH\w*)$", re.ASCII)


def inheritable(environ: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in environ.items() if not name.startswith(_PRIVATE)}


def spawn(
    launch: Launch,
    slot: int,
    env: dict[str, str],
    streams: Sequence[int],
    keep: Sequence[int],
    enter: Callable[[], None] | None,
    cgroup: WorkerGroup | None,
) -> int:
    """Return the pid of a new session's leader, which the caller must reap. Raises OSError."""
    directory = launch.cwd(slot)
    if directory:
        env["PWD"] = directory
    # Without code to run in the child, Python uses vfork, which is several times faster.
    plain = enter is None and launch.account is None and launch.nice is None
    argv = launch.argv(slot)
    if plain and cgroup:
        plain = not any(map(_NOT_FOR_A_SHELL.search, env))
        argv = [*_JOIN, cgroup.members, *argv] if plain else argv
    try:
        process = subprocess.Popen(
            argv,
            env=env,
            cwd=directory if plain else None,
            stdin=streams[0],
            stdout=streams[1],
            stderr=streams[2],
            pass_fds=keep,
            start_new_session=True,
            preexec_fn=None if plain else lambda: _prepare(launch, directory, enter, cgroup),
        )
    except (ValueError, IndexError, subprocess.SubprocessError) as error:
        raise OSError(errno.EINVAL, str(error)) from None
    process.returncode = 0  # or Popen would reap it behind our back
    return process.pid


def _prepare(
    launch: Launch,
    directory: str | None,
    enter: Callable[[], None] | None,
    cgroup: WorkerGroup | None,
) -> None:
    """In the child. Popen's own `user` and `cwd` act in the wrong order for this."""
    step = "join its cgroup"
    try:
        if cgroup:
            cgroup.join()
        if enter:
            enter()
        if launch.nice is not None:
            step = f"set nice to {launch.nice}"
            os.setpriority(os.PRIO_PROCESS, 0, launch.nice)
        if (account := launch.account) and account.uid != os.geteuid():
            step = f"become {account.name}"
            os.setgroups(account.groups)
            os.setgid(account.gid)
            os.setuid(account.uid)
        if directory:
            step = f"enter {directory}"
            os.chdir(directory)
    except OSError as error:
        os.write(2, os.fsencode(f"qagent: cannot {step}: {error.strerror}\n"))
        os._exit(CANNOT_RUN)
