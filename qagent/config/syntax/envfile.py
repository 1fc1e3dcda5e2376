"""Files of NAME=value lines, as dotenv libraries read them."""

import re
from typing import NamedTuple

from qagent.config.syntax.files import MAX_FILE_SIZE, FileError, read_lines
from qagent.config.syntax.kinds import ENV_NAME, Env

# ${NAME}, ${NAME-default} or ${NAME:-default}. Symfony also writes the last with :=.
REFERENCE = re.compile(
    r"\$\{(?P<name>[A-Za-z_][\w.]*+)(?:(?P<colon>:?)[-=](?P<default>[^{}]*+))?\}", re.ASCII
)

_ASSIGNMENT = re.compile(
    rf"""[ \t]*+(?:export[ \t]+)?(?P<name>{ENV_NAME})[ \t]*=[ \t]*+
         (?: '(?P<single>[^']*)' | "(?P<double>(?:[^"\\]|\\.)*+)"
           | (?P<plain>(?!['"])(?:[ \t]*+(?:(?<![ \t])\#|[^\n\#]))*+) )
         [^\S\n]*(?:\#[^\n]*)?(?:\n|\Z)""",
    re.VERBOSE | re.DOTALL,
)
_NOTHING = re.compile(r"[^\S\n]*(?:[#;].*)?(?:\n|\Z)")
_DOLLAR = rf"{REFERENCE.pattern}|\$(?P<bare>[A-Za-z_]\w*)|\$\{{"
_SPECIAL = {
    "double": re.compile(rf'\\(?P<escaped>["\\$`])|{_DOLLAR}', re.ASCII),
    "plain": re.compile(rf"\\(?P<escaped>\$)(?=[{{A-Z])|{_DOLLAR}", re.ASCII),
}
# Passwords and hashes hold dollars too, so without braces only this much looks like a variable.
_LIKELY_VARIABLE = re.compile(r"(?<![\w$])\$[A-Z][A-Z_]{2,}\b")


class EnvFile(NamedTuple):
    variables: Env
    unfilled: dict[str, int]  # the line of each variable that still holds another one's name


def read_env_file(path: str, earlier: EnvFile | None = None) -> EnvFile:
    """Quotes may span lines. Outside single quotes, a value may use the variables above it.

    The file continues an `earlier` one, whose variables it may use and override.
    """
    text = "\n".join(read_lines(path))
    variables = _Variables(earlier or EnvFile((), {}))
    at, line = 0, 1
    while at < len(text):
        match = _NOTHING.match(text, at) or _ASSIGNMENT.match(text, at)
        if not match:
            raise FileError("this is not NAME=value; mend it or start it with #", line)
        if match.re is _ASSIGNMENT:
            quoting = str(match.lastgroup)
            variables.assign(match["name"], match[quoting], quoting, line)
        at, line = match.end(), line + match[0].count("\n")
    return EnvFile(tuple(variables.values.items()), variables.unfilled)


def value_of(reference: re.Match[str], values: dict[str, str]) -> str | None:
    """What a `REFERENCE` stands for, or None if it has neither a value nor a default."""
    value = values.get(reference["name"])
    if value is None or (reference["colon"] and not value):
        return reference["default"]
    return value


class _Variables:
    def __init__(self, earlier: EnvFile) -> None:
        self.values = dict(earlier.variables)
        self.unfilled = dict(earlier.unfilled)
        self._filled_in = 0

    def assign(self, name: str, text: str, quoting: str, line: int) -> None:
        complete = True

        def fill(match: re.Match[str]) -> str:
            nonlocal complete
            if match["escaped"]:
                return match["escaped"]
            value = value_of(match, self.values) if match["name"] else None
            if match["bare"]:
                value = self.values.get(match["bare"])
            if value is None:
                if not match["bare"] or _LIKELY_VARIABLE.match(text, match.start()):
                    complete = False
                return match[0]
            if (match["name"] or match["bare"]) in self.unfilled:
                complete = False
            self._filled_in += len(value)
            if self._filled_in > MAX_FILE_SIZE:
                limit = f"{MAX_FILE_SIZE >> 20} MiB"
                raise FileError(f"filling in variables passes the limit of {limit}", line)
            return value

        self.values[name] = _SPECIAL[quoting].sub(fill, text) if quoting in _SPECIAL else text
        if complete:
            self.unfilled.pop(name, None)
        else:
            self.unfilled[name] = line
