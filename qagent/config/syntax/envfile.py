"""Files of NAME=value lines: what every dialect shares, and qagent's own plain one."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from qagent.config.problems import Where
from qagent.config.syntax.files import MAX_FILE_SIZE, FileError, read_lines
from qagent.config.syntax.kinds import ENV_NAME, Env

# The application's real environment. None stands for a value that differs from worker to worker.
Environ = Mapping[str, str | None]

# ${NAME}, ${NAME-default} or ${NAME:-default}. Symfony also writes the last with :=.
REFERENCE = re.compile(
    r"\$\{(?P<name>[A-Za-z_][\w.]*+)(?:(?P<colon>:?)[-=](?P<default>[^{}]*+))?\}", re.ASCII
)
# Passwords and hashes hold dollars too, so without braces only this much looks like a variable.
LIKELY_VARIABLE = re.compile(r"(?<![\w$])\$[A-Z][A-Z_]{2,}\b")

# Groups under *+ and ++ are atomic here and in the other dialects: Debian 12's Python 3.11.2
# otherwise keeps what a failed repetition has consumed.
_ASSIGNMENT = re.compile(
    rf"""[ \t]*+(?:export[ \t]+)?(?P<name>{ENV_NAME})[ \t]*=[ \t]*+
         (?: '(?P<single>[^']*)' | "(?P<double>(?>[^"\\]|\\.)*+)"
           | (?P<plain>(?!['"])(?>[ \t]*+(?:(?<![ \t])\#|[^\n\#]))*+) )
         [^\S\n]*(?:\#[^\n]*)?(?:\n|\Z)""",
    re.VERBOSE | re.DOTALL,
)
_NOTHING = re.compile(r"[^\S\n]*(?:[#;].*)?(?:\n|\Z)")
_DOLLAR = rf"{REFERENCE.pattern}|\$(?P<bare>[A-Za-z_]\w*)|\$\{{"
_SPECIAL = {
    "double": re.compile(rf'\\(?P<escaped>["\\$`])|{_DOLLAR}', re.ASCII),
    "plain": re.compile(rf"\\(?P<escaped>\$)(?=[{{A-Z])|{_DOLLAR}", re.ASCII),
}


class EnvFile(NamedTuple):
    variables: Env
    unfilled: dict[str, Where]  # those that use a variable which is not defined
    unknown: dict[str, Where]  # left out, since only the application can work them out
    environ: Environ  # as much of the real one as counts
    warning: tuple[Where, str] | None = None

    def values(self) -> dict[str, str]:
        """All that the application sees."""
        real = {name: value for name, value in self.environ.items() if value is not None}
        return real | dict(self.variables)


class EnvFileError(FileError):
    def __init__(self, message: str, where: Where) -> None:
        super().__init__(message, where.line)
        self.where = where


class EnvSyntaxError(EnvFileError):
    """Another dialect may read the line."""

    def __init__(self, where: Where) -> None:
        super().__init__("this is not NAME=value; fix it or start it with #", where)


class EnvText(NamedTuple):
    path: str
    text: str

    @classmethod
    def read(cls, path: str) -> "EnvText":
        try:
            return cls(path, "\n".join(read_lines(path)))
        except FileError as error:
            raise EnvFileError(str(error), Where(path, error.line)) from None

    def entries(
        self, entry: re.Pattern[str], nothing: re.Pattern[str]
    ) -> Iterator[tuple[re.Match[str], Where]]:
        at, line = 0, 1
        while at < len(self.text):
            match = nothing.match(self.text, at) or entry.match(self.text, at)
            if not match:
                raise EnvSyntaxError(Where(self.path, line))
            if match.re is entry:
                yield match, Where(self.path, line)
            at, line = match.end(), line + match[0].count("\n")


@dataclass
class EnvValue:
    where: Where
    text: str = ""
    unfilled: bool = False
    unknown: bool = False


class EnvValues(dict[str, EnvValue]):
    """The variables so far, under a real environment that wins over them."""

    def __init__(self, environ: Environ) -> None:
        self.environ = environ
        self._filled_in = 0

    def use(self, name: str, user: EnvValue) -> str | None:
        """A variable's text. Whatever is in doubt about it then is about its `user` too."""
        if name in self.environ:
            user.unknown |= self.environ[name] is None
            text = self.environ[name] or ""
        elif value := self.get(name):
            user.unfilled |= value.unfilled
            user.unknown |= value.unknown
            text = value.text
        else:
            return None
        self.count(text, user)
        return text

    def count(self, text: str, user: EnvValue) -> None:
        self._filled_in += len(text)
        if self._filled_in > MAX_FILE_SIZE:
            limit = f"{MAX_FILE_SIZE >> 20} MiB"
            raise EnvFileError(f"filling in variables passes the limit of {limit}", user.where)

    def result(self) -> EnvFile:
        own = {name: value for name, value in self.items() if name not in self.environ}
        unknown = {name: value.where for name, value in own.items() if value.unknown}
        texts = ((name, self.environ.get(name, value.text)) for name, value in self.items())
        return EnvFile(
            tuple((name, text) for name, text in texts if text is not None and name not in unknown),
            {name: value.where for name, value in own.items() if value.unfilled},
            unknown,
            self.environ,
        )


def read_env_file(*paths: str) -> EnvFile:
    """Quotes may span lines. Outside single quotes, a value may use the variables above it.

    Each file continues the one before. Raises EnvFileError.
    """
    values = EnvValues({})
    for path in paths:
        for match, where in EnvText.read(path).entries(_ASSIGNMENT, _NOTHING):
            quoting = str(match.lastgroup)
            values[match["name"]] = _value(match[quoting], quoting, where, values)
    return values.result()


def value_of(reference: re.Match[str], value: str | None) -> str | None:
    """What a `REFERENCE` to this value stands for. None if there is no default for it either."""
    if value is None or (reference["colon"] and not value):
        return reference["default"]
    return value


def _value(text: str, quoting: str, where: Where, values: EnvValues) -> EnvValue:
    value = EnvValue(where)

    def fill(match: re.Match[str]) -> str:
        if match["escaped"]:
            return match["escaped"]
        name = match["name"] or match["bare"]
        if not name or (found := value_of(match, values.use(name, value))) is None:
            value.unfilled |= not match["bare"] or bool(LIKELY_VARIABLE.match(text, match.start()))
            return match[0]
        return found

    value.text = _SPECIAL[quoting].sub(fill, text) if quoting in _SPECIAL else text
    return value
