"""`pause --during`: a pause for as long as a command runs.

The pause is lifted only if the command is known to be over. One that was interrupted may have left
a child or a database at work, so then the pause stays. The agent sees that this process has gone,
and reports a problem. That also covers SIGKILL and a reboot.
"""

import argparse
import contextlib
import os
import shutil
import signal
import sys
from collections.abc import Sequence
from types import FrameType

from qagent.cli.operating import draining, no_agent
from qagent.cli.operating.remote import Remote, refuse
from qagent.config.places import for_this_agent
from qagent.exits import Exit
from qagent.service.control.protocol import Refused, Reply, Request
from qagent.text import printable

CANNOT_RUN, NOT_FOUND, SIGNALLED = 126, 127, 128  # as in a shell
INTERRUPTS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)


def run(args: argparse.Namespace, pause_id: str) -> int:
    """Standard output is the command's alone."""
    remote, command = Remote(args.config), args.during
    if not shutil.which(command[0]):  # before any worker is stopped for it
        return refuse(_unknown(command[0]))
    program = printable(os.path.basename(command[0]))[:100]  # its arguments may hold a secret
    request = Request("pause", tuple(args.lanes), pause_id=pause_id, during=program)
    interrupts = {each for each in INTERRUPTS if signal.getsignal(each) != signal.SIG_IGN}
    for number in interrupts:
        signal.signal(number, _leave)
    reply = None
    try:
        reply = remote.ask(request) or no_agent.pause(remote, request)
        _show(reply)
        draining.wait(remote, reply, argparse.Namespace(**vars(args) | {"wait": True}))
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {*interrupts, signal.SIGCHLD})
    except BaseException as error:
        signal.pthread_sigmask(signal.SIG_BLOCK, interrupts)
        _lift(remote, pause_id, quietly=reply is None)  # even a refused pause may be in force
        _say(f"{program} was not run")
        if isinstance(error, Refused):
            return refuse(error)
        raise
    code, interrupted = _run(command, interrupts, mask)
    if interrupted:
        _say(
            f"{program} was interrupted, so the pause stays. Once nothing of it runs any more: "
            + _resume_command(remote, pause_id)
        )
        return code
    lifted = _lift(remote, pause_id)
    if code:
        _say(f"{program} failed with exit code {code}")
    return code or (Exit.OK if lifted else Exit.FAILED)


def _unknown(program: str) -> Refused:
    if os.sep in program and os.path.exists(program):
        return Refused(f"{program} is not executable, so nothing was paused", code=CANNOT_RUN)
    if " " in program:  # a whole line, which is not repeated since it may hold a secret
        text = "--during takes a program and its arguments; for a shell's line, use sh -c '...'"
        return Refused(text, code=NOT_FOUND)
    return Refused(f"{program} was not found, so nothing was paused", code=NOT_FOUND)


def _leave(number: int, frame: FrameType | None) -> None:
    raise SystemExit(SIGNALLED + number)


def _run(
    command: Sequence[str], interrupts: set[signal.Signals], mask: set[int]
) -> tuple[int, bool]:
    """The exit code, and whether the command was cut short. The signals must be blocked."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it were ignored, the exit code would be lost
    ignored_by_python = (signal.SIGPIPE, signal.SIGXFSZ)
    try:
        pid = os.posix_spawnp(
            command[0], list(command), os.environ, setsigmask=mask, setsigdef=ignored_by_python
        )
    except OSError as error:
        _say(f"cannot run {command[0]}: {error.strerror}")
        return CANNOT_RUN, False
    interrupted = False
    while not (ended := os.waitpid(pid, os.WNOHANG))[0]:
        received = signal.sigwaitinfo({*interrupts, signal.SIGCHLD})
        if received.si_signo != signal.SIGCHLD:
            interrupted = True
            if received.si_code <= 0:  # from a process; the terminal's reach the command too
                with contextlib.suppress(PermissionError):
                    os.kill(pid, received.si_signo)
    interrupted |= bool(signal.sigpending() & interrupts)
    if (code := os.waitstatus_to_exitcode(ended[1])) < 0:
        return SIGNALLED - code, True
    return code, interrupted and code != 0


def _lift(remote: Remote, pause_id: str, *, quietly: bool = False) -> bool:
    request = Request("resume", pause_id=pause_id)
    try:
        reply = remote.ask(request) or no_agent.pause(remote, request)
    except Refused as refused:
        if not quietly:
            _say(*refused.lines, f"the pause may still hold: {_resume_command(remote, pause_id)}")
        return False
    if not quietly:
        _show(reply)
    return True


def _resume_command(remote: Remote, pause_id: str) -> str:
    return for_this_agent(f"qagent resume --id {pause_id}", remote.path)


def _show(reply: Reply) -> None:
    _say(reply["message"], *(f"warning: {each}" for each in reply["warnings"]))


def _say(*lines: str) -> None:
    with contextlib.suppress(OSError):  # the terminal may have gone
        for line in lines:
            print(printable(line), file=sys.stderr, flush=True)
