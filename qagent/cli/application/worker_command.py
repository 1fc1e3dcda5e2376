"""The command line of a Laravel or Symfony worker, taken apart as Symfony's Console does."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

_PHP = re.compile(r"php[\d.]*(-cli|-zts)?")
_COMMANDS = {
    "artisan": ("queue:work", "queue:listen", "rabbitmq:consume", "horizon"),
    "console": ("messenger:consume", "messenger:consume-messages"),
}
LARAVEL_SCHEDULERS = ("schedule:run", "schedule:work")
# Any other option takes the next word as its value, as in "--tries 3".
_FLAGS = re.compile(
    r"--(daemon|once|stop-when-empty|force|json|all|quiet|silent|verbose|profile"
    r"|(no-)?ansi|no-interaction|no-debug)|-[^-lfmtbe]|-\w.+"
)
_NUMBER_IS_OPTIONAL = ("--keepalive", "--no-reset")


class CommandOption(NamedTuple):
    name: str  # with its dashes
    value: str
    words: tuple[str, ...]  # as it was written


@dataclass(frozen=True)
class WorkerCommand:
    wrapper: tuple[str, ...]  # what comes before PHP, such as sudo
    php: tuple[str, ...]  # with its own options; empty if the script is run directly
    script: str
    name: str  # such as queue:work
    arguments: tuple[str, ...]
    options: tuple[CommandOption, ...]

    @classmethod
    def of(cls, argv: Sequence[str], commands: Sequence[str] = ()) -> "WorkerCommand | None":
        """None if it is not a worker's, or not one of `commands` where those are given."""
        names = [os.path.basename(word) for word in argv]
        at = next((at for at, name in enumerate(names) if name in _COMMANDS), None)
        if at is None:
            return None
        parts = list(_parts(argv[at + 1 :]))
        name, *arguments = [part for part in parts if isinstance(part, str)] or [""]
        if name not in (commands or _COMMANDS[names[at]]):
            return None
        start = max((each for each in range(at) if _PHP.fullmatch(names[each])), default=at)
        if names[start] == "php-cli" and start and names[start - 1] == "frankenphp":
            start -= 1
        options = tuple(part for part in parts if not isinstance(part, str))
        wrapper, php = tuple(argv[:start]), tuple(argv[start:at])
        return cls(wrapper, php, argv[at], name, tuple(arguments), options)

    @property
    def is_laravel(self) -> bool:
        return self.name in _COMMANDS["artisan"]

    @property
    def php_program(self) -> list[str]:
        """Without its options, which are meant for a worker."""
        return list(takewhile(lambda word: not word.startswith("-"), self.php))

    def values(self, *names: str) -> list[str]:
        return [option.value for option in self.options if option.name in names]

    def value(self, *names: str) -> str:
        """The last one wins. Empty if it is not given."""
        return ["", *self.values(*names)][-1]

    def option_words(self, *without: str) -> list[str]:
        return [word for each in self.options if each.name not in without for word in each.words]


def _parts(words: Sequence[str]) -> Iterator[str | CommandOption]:
    rest = list(words)
    while rest:
        word, following = rest.pop(0), rest[0] if rest else "-"
        if not word.startswith("-"):
            yield word
        elif word.startswith("--") and "=" in word:
            name, _, value = word.partition("=")
            yield CommandOption(name, value, (word,))
        elif word.startswith("-e") and word[2:]:
            yield CommandOption("-e", word[2:], (word,))
        elif (
            _FLAGS.fullmatch(word)
            or following.startswith("-")
            or (word in _NUMBER_IS_OPTIONAL and not following.isdigit())
        ):
            yield CommandOption(word, "", (word,))
        else:
            yield CommandOption(word, following, (word, rest.pop(0)))
