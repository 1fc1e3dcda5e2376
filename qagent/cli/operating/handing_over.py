"""Waiting for an agent that replaces its program."""

import time

from qagent.cli.operating.remote import Remote
from qagent.service.control.protocol import Refused, Reply, Request

POLL = 0.05


def wait(remote: Remote, reply: Reply) -> bool:
    """Until the upgrade that `reply` announces is over. Return whether it took place.

    It does not if the agent stops first, as a timer's window may. Raises Refused.
    """
    while True:
        time.sleep(POLL)
        # The new program may have another socket.
        now = remote.ask(Request("workers")) or Remote(remote.path).ask(Request("workers"))
        if now is None:
            if remote.timer():
                return False
            raise Refused("the agent has ended during the upgrade; see its log")
        if now.get("refused"):
            raise Refused(f"{now['refused']}; the running agent goes on")
        if now.get("upgrades", 0) >= reply["upgrade"]:
            return True
        if not now.get("upgrading"):
            return False
