"""Waiting for an agent that replaces its program."""

import time

from qagent.cli.operating.remote import Remote
from qagent.service.control.protocol import Refused, Reply, Request

POLL = 0.05


def wait(remote: Remote, reply: Reply) -> None:
    """Until the upgrade that `reply` announces, if it does, is over. Raises Refused."""
    while "upgrade" in reply:
        time.sleep(POLL)
        # The new program may have another socket.
        now = remote.ask(Request("workers")) or Remote(remote.path).ask(Request("workers"))
        if now is None and remote.timer():
            return  # the window has ended, and the next runs the installed program
        if now is None:
            raise Refused("the agent has ended during the upgrade; see its log")
        if now.get("refused"):
            raise Refused(f"{now['refused']}; the running agent goes on")
        if now.get("upgrades", 0) >= reply["upgrade"] or not now.get("upgrading"):
            return
