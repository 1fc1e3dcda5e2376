"""`qagent init`: a configuration for a Symfony or Laravel application."""

import argparse
import re

from qagent.exits import Exit

HELP = "print an INI file for a Symfony or Laravel application"
EXAMPLES = """\
qagent init /srv/shop/current > qagent.ini   reads its files, and runs none of its code
qagent init /srv/shop/current --env prod     where the host, not .env, sets APP_ENV
qagent check --connect -c qagent.ini
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "directory", metavar="DIR", help="the application's directory; it is left as it is"
    )
    parser.add_argument(
        "--env",
        metavar="NAME",
        type=_environment,
        help="the APP_ENV to read it in, which workers then get (default: that of its .env)",
    )


def _environment(text: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,50}", text):
        raise argparse.ArgumentTypeError("use a name such as prod")
    return text


def main(args: argparse.Namespace) -> int:
    from qagent.cli.application import configuration

    configuration.draft_for(args.directory, args.env).print()
    return Exit.OK
