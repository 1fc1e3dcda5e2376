"""`qagent init`: a configuration for a Symfony or Laravel application."""

import argparse
import re
import shlex
from typing import TYPE_CHECKING

from qagent.cli.application.worker_command import WorkerCommand
from qagent.exits import Exit

if TYPE_CHECKING:
    from qagent.cli.drafts.draft import Draft

HELP = "print an INI file for a Symfony, Laravel or Spryker application"
EXAMPLES = """\
qagent init /srv/shop/current > qagent.ini   reads its files, and runs none of its code
qagent init /srv/shop/current --ask          also finds what bundles and PHP code add
qagent init /srv/shop/current --env prod     where the host, not .env, sets APP_ENV
qagent init /srv/blog/current --name blog    for a second application on one agent
qagent init /srv/shop/current --schedules    once cron no longer runs its scheduled jobs
qagent init /srv/shop/current --worker 'php artisan queue:work --tries=3'
qagent check --connect -c qagent.ini
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "directory", metavar="DIR", help="the application's directory; it is left as it is"
    )
    parser.add_argument(
        "--ask",
        action="store_true",
        help="have the application work out its own configuration, as its owner and never as root",
    )
    parser.add_argument(
        "--env",
        metavar="NAME",
        type=_name,
        help="the APP_ENV to read it in, which workers then get (default: that of its .env)",
    )
    parser.add_argument(
        "--name",
        type=_name,
        help="begin each section's name with this, to keep it apart from another application's",
    )
    parser.add_argument(
        "--schedules",
        action="store_true",
        help="also run its scheduled jobs, in place of cron or Jenkins (default: commented out)",
    )
    parser.add_argument(
        "--worker",
        metavar="COMMAND",
        type=_worker,
        action="append",
        default=[],
        help="the command of one of today's workers, if they are not running; repeat it for each",
    )


def _worker(text: str) -> WorkerCommand:
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"cannot be split into words: {error}") from None
    if any(re.match(r"\d?[<>|&;]|.*(;$|\$[{(\w]|%\()", word) for word in words):
        raise argparse.ArgumentTypeError("give one command, without variables or redirections")
    if not (command := WorkerCommand.of(words)):
        raise argparse.ArgumentTypeError(
            "give a command with artisan queue:work, queue:listen or horizon, or with "
            "bin/console messenger:consume"
        )
    return command


def _name(text: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,50}", text):
        raise argparse.ArgumentTypeError("use a plain name, such as prod or blog")
    return text


def draft(args: argparse.Namespace) -> "Draft":
    """Also for `qagent setup`, which takes the same options."""
    from qagent.cli.application import configuration

    return configuration.draft_for(
        args.directory, args.env, args.name, args.worker, args.ask, args.schedules
    )


def main(args: argparse.Namespace) -> int:
    draft(args).print()
    return Exit.OK
