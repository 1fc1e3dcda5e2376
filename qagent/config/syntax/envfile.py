"""Files of NAME=value lines, as systemd, Docker and dotenv libraries read them."""

import re

from qagent.config.syntax.files import FileError, read_lines
from qagent.config.syntax.kinds import ENV_NAME, Env

_ASSIGNMENT = re.compile(
    rf"""[ \t]*+(?:export[ \t]+)?(?P<name>{ENV_NAME})[ \t]*=[ \t]*+
         (?: '(?P<single>[^']*)' | "(?P<double>(?:[^"\\]|\\.)*+)"
           | (?P<plain>(?!['"])(?:[ \t]*+(?:(?<![ \t])\#|[^\n\#]))*+) )
         [^\S\n]*(?:\#[^\n]*)?(?:\n|\Z)""",
    re.VERBOSE | re.DOTALL,
)
_NOTHING = re.compile(r"[^\S\n]*(?:[#;].*)?(?:\n|\Z)")


def read_env_file(path: str) -> Env:
    """Quotes may span lines. Nothing is expanded."""
    text = "\n".join(read_lines(path))
    pairs = []
    at = 0
    while at < len(text):
        match = _NOTHING.match(text, at) or _ASSIGNMENT.match(text, at)
        if not match:
            line = text.count("\n", 0, at) + 1
            raise FileError("this is not NAME=value; mend it or start it with #", line)
        if match.re is _ASSIGNMENT:
            value = match["single"] or match["plain"] or ""
            if match["double"]:
                value = re.sub(r'\\(["\\$`])', r"\1", match["double"])
            pairs.append((match["name"], value))
        at = match.end()
    return tuple(pairs)
