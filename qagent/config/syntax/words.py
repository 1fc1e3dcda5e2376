"""Splitting a command into words, and filling in placeholders."""

import re
from collections.abc import Mapping

_PIECE = re.compile(
    r"""(?P<space>(?:\s|\\\n)+)
      | '(?P<single>[^']*)'
      | "(?P<double>(?>[^"\\]|\\.)*+)"
      | \\(?P<escaped>[ \t'"\\$;&|<>()*?\#`])
      | (?P<plain>[^\s'"\\]+|\\)""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPED_IN_QUOTES = re.compile(r'\\(["\\$`])|\\\n')
_PLACEHOLDER = re.compile(r"\{(queues?|store|vhost|batch_size|slot|worker_number)\}")


def split(text: str) -> tuple[str, ...]:
    r"""Split as a shell does, with no expansion.

    Unlike `shlex.split`, a backslash stays unless it protects a character that is special to a
    shell, so a bare `App\Jobs\Mail` is still a class name.
    """
    words: list[str] = []
    pieces: list[str] = []
    at = 0
    while at < len(text):
        match = _PIECE.match(text, at)
        if match is None or match.lastgroup is None:
            raise ValueError(
                f"has a {text[at]} that is never closed; close it or write \\{text[at]}"
            )
        at = match.end()
        if match.lastgroup == "double":
            pieces.append(_ESCAPED_IN_QUOTES.sub(lambda found: found[1] or "", match["double"]))
        elif match.lastgroup != "space":
            pieces.append(match[match.lastgroup])
        if pieces and (match.lastgroup == "space" or at == len(text)):
            words.append("".join(pieces))
            pieces = []
    return tuple(words)


def open_quote(text: str) -> str:
    """The quote that `text` leaves open, or an empty string."""
    at = 0
    while match := _PIECE.match(text, at):
        at = match.end()
    return text[at : at + 1]


def has_placeholder(text: str) -> bool:
    return bool(_PLACEHOLDER.search(text))


def fill(template: str, values: Mapping[str, str]) -> str:
    """One pass, so that braces in a value stay as they are."""
    if "{" not in template:
        return template
    return _PLACEHOLDER.sub(lambda match: values[match[1]], template)
