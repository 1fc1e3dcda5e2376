"""`qagent set`: change scheduling settings until the next reload."""

import argparse

from qagent.cli.operating import no_agent
from qagent.cli.operating.remote import Remote, add_for, carry_out
from qagent.cli.options import add_json
from qagent.service.control.protocol import Reply, Request

HELP = "change a lane's max, or settings of [agent] or [memory], until the next reload"
EXAMPLES = """\
qagent set pool_size=12
qagent set prefer=publish,only free_buffer=1G    both or neither
qagent set mail.max=1 --for 1h                   one worker at most, for an hour
qagent set 'DE/*.max=2'                          each lane of one store
qagent reload                                    back to the file's values
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "settings",
        nargs="+",
        type=_pair,
        metavar="KEY=VALUE",
        help="written as in the file, or LANE.max=NUMBER",
    )
    add_for(parser, "go back to the earlier values after that long")
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    def set_(remote: Remote) -> Reply:
        request = Request("set", settings=dict(args.settings), duration=args.duration)
        return remote.ask(request) or no_agent.set_(remote, request)

    return carry_out(args, set_)


def _pair(text: str) -> tuple[str, str]:
    key, _, value = text.partition("=")
    # An empty value is most likely a shell variable that was never set.
    if not key.strip() or not value.strip():
        raise argparse.ArgumentTypeError("write each as KEY=VALUE, such as pool_size=8")
    return key, value
