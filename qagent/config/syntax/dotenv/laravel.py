"""As phpdotenv reads a file for Laravel."""

import os
import re
from collections.abc import Sequence

from qagent.config.problems import Where
from qagent.config.syntax.envfile import REFERENCE, EnvFile, Environ, EnvText, EnvValue, EnvValues

_ENTRY = re.compile(
    r"""[ \t]*+(?:export[ \t]++)?(?P<quote>['"]?)(?P<name>(?u:[\w.])++)(?P=quote)[ \t]*+
        (?: =[ \t]*+
            (?: '(?P<single>[^']*+)' | "(?P<double>(?>[^"\\]|\\["\\$fnrtv])*+)"
              | (?P<plain>(?!['"])[^\s\#]*+) )
            [^\S\n]*+(?:\#.*)? )?
        (?:\n|\Z)""",
    re.VERBOSE | re.ASCII,
)
_NOTHING = re.compile(r"[^\S\n]*+(?:#.*)?(?:\n|\Z)", re.ASCII)
_VARIABLE = re.compile(r"\$\{([\w.]++)\}", re.ASCII)
_ESCAPES = dict(zip('"\\$fnrtv', '"\\$\f\n\r\t\v', strict=True))
_DOLLAR = "\0"  # one that may begin a variable; no file holds a NUL


def files(path: str, environ: Environ) -> list[str]:
    """Only the real environment chooses another file, which then replaces `.env`."""
    other = f"{path}.{environ.get('APP_ENV')}"
    return [other if environ.get("APP_ENV") and os.path.isfile(other) else path]


def read(paths: Sequence[str], environ: Environ) -> EnvFile:
    values = EnvValues(environ)
    for path in paths:
        for match, where in EnvText.read(path).entries(_ENTRY, _NOTHING):
            if match.lastgroup == "name":  # with no =, it unsets the variable
                values.pop(match["name"], None)
            else:
                values[match["name"]] = _filled(_unquoted(match), where, values)
    return values.result()


def _unquoted(match: re.Match[str]) -> str:
    if match["single"] is not None:
        return match["single"]
    if match["plain"] is not None:
        return match["plain"].replace("$", _DOLLAR)
    return re.sub(r"\\(.)|\$", lambda each: _ESCAPES.get(each[1], _DOLLAR), match["double"])


def _filled(text: str, where: Where, values: EnvValues) -> EnvValue:
    """From the right, so that `${A_${B}}` works."""
    value = EnvValue(where)
    first, *pieces = text.split(_DOLLAR)
    tail = ""
    for piece in reversed(pieces):
        values.count(tail, value)
        tail = f"${piece}{tail}"
        match = _VARIABLE.match(tail)
        if match and (found := values.use(match[1], value)) is not None:
            tail = found + tail[match.end() :]
        elif REFERENCE.match(tail):
            value.unfilled = True
    value.text = first + tail
    return value
