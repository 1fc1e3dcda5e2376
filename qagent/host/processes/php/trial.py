"""Finding out whether a command's workers would share, by starting their parent once."""

import os
import socket
import subprocess
from dataclasses import replace
from typing import Any

from qagent.config.model import Account, Launch
from qagent.host.processes.environment import inheritable
from qagent.host.processes.php import command, messages
from qagent.host.processes.php.command import CannotShare

PATIENCE = 20.0


def why_not_shared(launch: Launch, account: Account | None) -> str | None:
    """It blocks, so it is not for the agent. Only root can try it as `account`."""
    directory = launch.cwd(1) or os.getcwd()
    become = _identity(account, directory) if os.geteuid() == 0 else {}
    if become and not become["user"]:
        launch = replace(launch, file_env=())  # an application's file must not steer root's PHP
    env = {**inheritable(os.environ), **launch.environment(1)}
    try:
        php = command.recognise(launch.argv(1), directory, env.get("PATH"))
    except CannotShare as reason:
        return str(reason)
    ours, theirs = messages.pair()
    with ours, theirs:
        ours.shutdown(socket.SHUT_WR)  # so that it ends once it is ready
        try:
            ended = subprocess.run(
                php.parent_words,
                env={**env, **command.padding(), "QAGENT_EVENTS_FD": str(theirs.fileno())},
                cwd=directory,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                pass_fds=[theirs.fileno()],
                timeout=PATIENCE,
                check=False,
                **become,
            )
        except (OSError, ValueError, subprocess.TimeoutExpired) as error:
            return f"PHP cannot be tried: {getattr(error, 'strerror', None) or 'it does not end'}"
    return command.refusal(ended.stdout, ended.returncode) if ended.returncode else None


def _identity(account: Account | None, directory: str) -> dict[str, Any]:
    """With no account known, the directory's owner: its php.ini, say, is theirs to write."""
    if account:
        return {"user": account.uid, "group": account.gid, "extra_groups": account.groups}
    try:
        found = os.stat(directory)
    except OSError:  # so PHP cannot be started in it
        return {"user": 0}
    return {"user": found.st_uid, "group": found.st_gid, "extra_groups": ()}
