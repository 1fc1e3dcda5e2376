"""The schedules of Symfony's Scheduler, and the transports that deliver their messages.

Each schedule gets the transport scheduler_NAME. It has no queue: the worker that consumes it works
out what is due. So with no worker nothing runs, and with two everything runs twice.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

from qagent.cli.application.php_tokens import Token, source_files, split, tokenize
from qagent.cli.application.project import Project
from qagent.cli.application.symfony_transports import Messenger
from qagent.config.problems import ConfigError, Where
from qagent.config.syntax.files import FileError, read_bytes

PREFIX = "scheduler_"
# The parameter of each attribute that names the schedule, and its position.
_ATTRIBUTES = {
    "AsSchedule": ("name", 0),
    "AsCronTask": ("schedule", 4),
    "AsPeriodicTask": ("schedule", 5),
}


def transports(messenger: Messenger) -> dict[str, str]:
    """The schedule of each. Those that the configuration defines come first."""
    project = messenger.project
    found = {name: each for name in messenger.names if (each := messenger.schedule_of(name))}
    asked = project.answer.get("schedules")
    names = [*map(str, asked)] if isinstance(asked, list) else [*_in_code(project)]
    given = (word for each in project.workers for word in each.command.arguments)
    names += (word.removeprefix(PREFIX) for word in given if re.fullmatch(rf"{PREFIX}[\w-]+", word))
    if not (found or names or project.answer) and "symfony/scheduler" in project.packages:
        project.note("No attribute in src/ makes a schedule, and only Symfony can find others.")
    return found | {PREFIX + name: name for name in names if PREFIX + name not in messenger.names}


def _in_code(project: Project) -> Iterator[str]:
    for path in source_files(project.path("src")):
        with suppress(FileError):
            if b"Scheduler\\Attribute" not in read_bytes(path):
                continue
            try:
                uses = list(_uses(tokenize(path)))
            except ConfigError as error:
                project.note(f"Not searched for schedules: {error}")
                continue
            for line, written in uses:
                if match := re.fullmatch(r"""(['"])([\w.-]+)\1""", written):
                    yield match[2]
                else:
                    project.note(f"Only PHP can work out the schedule of {Where(path, line)}.")


def _uses(tokens: list[Token]) -> Iterator[tuple[int, str]]:
    """The line of each attribute, and the code that names its schedule."""
    for before, token in pairwise([Token("", 0), *tokens]):
        if (before.text, token.text) != ("#", "["):
            yield from _uses(token.inside)
            continue
        for name, *call in filter(None, split(token.inside, ",")):
            if parameter := _ATTRIBUTES.get(name.text.rpartition("\\")[2]):
                yield name.line, _argument(call[0].inside if call else [], *parameter)


def _argument(tokens: list[Token], name: str, position: int) -> str:
    for at, part in enumerate(filter(None, split(tokens, ","))):
        texts = [token.text for token in part]
        if texts[:2] == [name, ":"]:
            return " ".join(texts[2:])
        if at == position and texts[1:2] != [":"]:
            return " ".join(texts)
    return "'default'"
