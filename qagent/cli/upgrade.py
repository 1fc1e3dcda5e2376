"""`qagent upgrade`: have the running agent become the installed program."""

import argparse

from qagent.cli.operating import handing_over
from qagent.cli.operating.remote import OTHER_RELEASE, Remote, carry_out
from qagent.cli.options import add_json
from qagent.exits import Exit
from qagent.service.control.protocol import Refused, Reply, Request

HELP = "replace the running agent with the installed program; no worker stops"
EXAMPLES = """\
qagent upgrade    the Debian package does this by itself; if it fails, the old agent goes on
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    return carry_out(args, _upgrade)


def _upgrade(remote: Remote) -> Reply:
    try:
        reply = remote.ask(Request("upgrade"))
    except Refused as refused:
        if str(refused) != OTHER_RELEASE:
            raise
        raise Refused(
            "the running agent is from before 0.3.0 and cannot hand its workers over, so nothing "
            "was done; restart it, which lets running jobs finish first",
            code=Exit.RESTART,
        ) from None
    if reply is None:
        cause = "the timer is between two windows" if remote.timer() else remote.absence
        return {"message": f"nothing to do: {cause}"}
    if "upgrade" not in reply:
        return reply
    if not handing_over.wait(remote, reply):
        return {"message": "the agent stopped meanwhile; its next start runs the installed program"}
    return reply | {"message": f"replaced qagent {reply['before']} with {reply['after']} in place"}
