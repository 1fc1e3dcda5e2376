"""`qagent demo`: the real agent on sample queues, with real workers."""

import argparse

HELP = "run the agent on sample queues with real workers"
EXAMPLES = """\
qagent demo                                  on spool directories
qagent demo --broker amqp://127.0.0.1:5672/  on queues of its own, which it then deletes
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--broker",
        metavar="URL",
        help="a RabbitMQ on which the demo may declare, fill and delete queues named qagent-demo.*",
    )


def main(args: argparse.Namespace) -> int:
    from qagent.cli.demo.show import show

    return show(args.broker)
