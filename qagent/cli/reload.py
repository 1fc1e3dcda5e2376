"""`qagent reload`: have the agent read its file again."""

import argparse

from qagent.cli.operating import handing_over, no_agent
from qagent.cli.operating.remote import Remote, carry_out
from qagent.cli.options import add_json
from qagent.service.control.protocol import Reply, Request

HELP = "read the configuration again; only workers that it changes are drained"
EXAMPLES = """\
qagent reload                exits 78 on a broken file, and the old settings stay
systemctl reload qagent      the same, but fails between two timer windows
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    def reload(remote: Remote) -> Reply:
        reply = remote.ask(Request("reload")) or no_agent.reload(remote)
        if "upgrade" in reply:
            handing_over.wait(remote, reply)
        return reply

    return carry_out(args, reload)
