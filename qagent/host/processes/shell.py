"""A /bin/sh that takes a worker's cgroup and account, waits for its command, and becomes it.

Doing either from Python takes a fork of the whole agent, and the loop would stand still while the
kernel moves the child into its cgroup.
"""

import asyncio
import errno
import os
import re
from collections.abc import Mapping, Sequence
from functools import cache
from shlex import join, quote

from qagent.config.model import Account
from qagent.config.programs import find_program
from qagent.host.memory.cgroups import WorkerGroup

CANNOT_RUN, NOT_FOUND = 126, 127  # a shell's exit codes

_READER = ("/bin/sh", "-s")
# Not the agent's PATH, since setpriv runs with the right to become any user. The last is NixOS's.
_SYSTEM_PATH = "/usr/bin:/bin:/run/current-system/sw/bin"
_NOT_A_NAME = re.compile(r"\W|^\d|^$", re.ASCII)
_SPECIAL = re.compile(r"IFS|OPTIND|PPID|PS\d|SHELLOPTS|BASH\w*")
_SPECIAL_TO_BASH = re.compile(r"E?UID|GROUPS|S?RANDOM|LINENO|SECONDS|EPOCH\w+|HISTCMD|FUNCNAME")


@cache
def can_export(name: str) -> bool:
    """False for a variable that the shell would refuse, reset or act on."""
    if _NOT_A_NAME.search(name) or _SPECIAL.fullmatch(name):
        return False
    return not _SPECIAL_TO_BASH.fullmatch(name) or _program(_READER[0]) == "dash"


@cache
def setpriv() -> str | None:
    """That of util-linux. BusyBox has one that cannot change user."""
    path = find_program("setpriv", _SYSTEM_PATH)
    return path if path and _program(path) != "busybox" else None


def preparation(cgroup: WorkerGroup | None, account: Account | None) -> tuple[list[str], bytes]:
    """The shell's argv, and the first line of its input, before which it does nothing.

    It must be given no environment: LD_PRELOAD, say, would act before the change of user.
    """
    joining = f"echo 0 >{quote(cgroup.members)} || exit {CANNOT_RUN}" if cgroup else ":"
    if account is None:
        return [*_READER], os.fsencode(f"{joining}\n")
    groups = ",".join(map(str, account.groups))
    become = [
        *(str(setpriv()), f"--reuid={account.uid}", f"--regid={account.gid}"),
        f"--groups={groups}" if groups else "--clear-groups",
        "--ambient-caps=-setuid,-setgid",
    ]
    return [
        _READER[0],
        "-c",
        f"read -r _ || exit; {joining}; exec {join([*become, *_READER])}",
    ], b"\n"


def command(argv: Sequence[str], env: Mapping[str, str], directory: str | None) -> bytes:
    """The rest of its input, with every word quoted. Raises OSError.

    It is one block, so that none of it runs if the agent dies in the middle of sending it.
    """
    steps = []
    if directory:
        steps += [f"cd -P -- {quote(directory)} || exit {CANNOT_RUN}", "unset OLDPWD"]
    if env:
        steps.append("export " + " ".join(f"{name}={quote(env[name])}" for name in env))
    steps.append(f"exec {' '.join(map(quote, argv))} </dev/null")
    text = "{ " + "; ".join(steps) + "; }\n"
    if not argv or "\0" in text:
        raise OSError(errno.EINVAL, "embedded null byte" if argv else "the command is empty")
    try:
        return os.fsencode(text)
    except UnicodeError as error:
        raise OSError(errno.EINVAL, f"a word or variable is not text: {error.args[-1]}") from None


class ShellInput:
    """Give `outlet` to the shell, then call `begin`. Raises OSError if descriptors run out."""

    def __init__(self) -> None:
        self.outlet, self._fd = os.pipe()
        os.set_blocking(self._fd, False)
        self._loop = asyncio.get_running_loop()
        self._unsent = b""
        self._waiting = False

    def begin(self, line: bytes) -> None:
        self._close_outlet()
        self._unsent = line
        self._write()

    def finish(self, text: bytes) -> None:
        """What the pipe cannot take now follows as the shell reads."""
        self._unsent += text
        self._flush()

    def close(self) -> None:
        """A shell that has had no command exits."""
        self._close_outlet()
        if self._fd >= 0:
            if self._waiting:
                self._loop.remove_writer(self._fd)
            os.close(self._fd)
            self._fd = -1

    def _flush(self) -> None:
        self._write()
        if not self._unsent:
            self.close()
        elif not self._waiting:
            self._waiting = True
            self._loop.add_writer(self._fd, self._flush)

    def _write(self) -> None:
        try:
            self._unsent = self._unsent[os.write(self._fd, self._unsent) :]
        except BlockingIOError:
            pass
        except BrokenPipeError:  # its exit code and stderr will say why
            self._unsent = b""

    def _close_outlet(self) -> None:
        if self.outlet >= 0:
            os.close(self.outlet)
            self.outlet = -1


def _program(path: str) -> str:
    return os.path.basename(os.path.realpath(path))
