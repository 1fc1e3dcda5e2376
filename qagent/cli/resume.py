"""`qagent resume`: end a pause."""

import argparse

from qagent.cli.operating import no_agent
from qagent.cli.operating.remote import Remote, add_lanes, carry_out
from qagent.cli.options import add_json
from qagent.service.control.protocol import PAUSE_ID, Refused, Reply, Request

HELP = "end a pause"
EXAMPLES = """\
qagent resume                every lane
qagent resume 'publish.*'    these only; other pauses stay
qagent resume --id 5f3a9c01  one pause of --for or --during, as status names it
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    add_lanes(parser)
    parser.add_argument(
        "--id", type=_pause_id, help="lift only this pause, even if its command still runs"
    )
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    def resume(remote: Remote) -> Reply:
        request = Request("resume", tuple(args.lanes), pause_id=args.id or "")
        reply = remote.ask(request) or no_agent.pause(remote, request)
        if args.id and not reply["id"]:
            raise Refused(reply["message"])
        return reply

    return carry_out(args, resume)


def _pause_id(text: str) -> str:
    # An empty one, as from a shell variable that was never set, would lift every pause.
    if not PAUSE_ID.fullmatch(text):
        raise argparse.ArgumentTypeError("use an id that status shows, such as 5f3a9c01")
    return text
