"""A PHP file as tokens, nested by their brackets."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from qagent.cli.drafts.draft import read_source, refusal
from qagent.config.problems import Where

_TOKEN = re.compile(
    r"""(?P<ignored> \s+ | <\?php | \?> | (?://|\#(?!\[))[^\n]* | /\*.*?\*/ )
      | '(?>[^'\\]|\\.)*+' | "(?>[^"\\]|\\.)*+"
      | <<<[ \t]*+['"]?(?P<label>\w++)['"]?\n.*?^[ \t]*+(?P=label)\b
      | (?P<unclosed> ['"] | /\* | <<< )
      | \d[\d_]*+(?:\.\d+)? | \$?[\w\\]+(?:::\w+)?
      | [=!]==? | => | \?-> | -> | \?\? | && | \|\| | \.\.\. | .""",
    re.VERBOSE | re.DOTALL | re.MULTILINE,
)
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_MAX_DEPTH = 40


@dataclass(slots=True)
class Token:
    text: str
    line: int
    inside: list["Token"] = field(default_factory=list)  # of an opening bracket


def source_files(folder: str) -> Iterator[str]:
    """The application's own, without its packages and tests."""
    for directory, inside, names in os.walk(folder):
        inside[:] = sorted(set(inside) - {"vendor", "node_modules", "tests", "Tests"})
        yield from (os.path.join(directory, n) for n in sorted(names) if n.endswith(".php"))


def tokenize(path: str) -> list[Token]:
    """Raises ConfigError."""
    opened, line = [Token("", 0)], 1
    for match in _TOKEN.finditer("\n".join(read_source(path, any_encoding=True))):
        text = match[0]
        if match["unclosed"]:
            raise refusal(Where(path, line), "a string or a comment is never closed")
        if text in _CLOSING.values():
            if _CLOSING.get(opened.pop().text) != text:
                raise refusal(Where(path, line), f"this {text} closes nothing; check with php -l")
        elif not match["ignored"]:
            opened[-1].inside.append(token := Token(text, line))
            if text in _CLOSING:
                opened.append(token)
            if len(opened) > _MAX_DEPTH:
                raise refusal(Where(path, line), "is nested too deeply; is it the right file?")
        line += text.count("\n")
    if len(opened) > 1:
        raise refusal(Where(path, opened[-1].line), f"this {opened[-1].text} is never closed")
    return opened[0].inside


def split(tokens: list[Token], *marks: str) -> list[list[Token]]:
    parts: list[list[Token]] = [[]]
    for token in tokens:
        if token.text in marks:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def statements(tokens: list[Token]) -> Iterator[list[Token]]:
    """Each ends at a semicolon, or with its last block."""
    statement: list[Token] = []
    for token, following in pairwise([*tokens, Token(";", 0), Token(";", 0)]):
        if token.text != ";":
            statement.append(token)
        is_value = statement and (statement[0].text == "return" or statement[0].text[0] == "$")
        goes_on = is_value or following.text in ("else", "elseif")
        if statement and (token.text == ";" or (token.text == "{" and not goes_on)):
            yield statement
            statement = []
