"""As Symfony's Dotenv reads its files, except that no `$(command)` is run."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from qagent.config.problems import Where
from qagent.config.syntax.envfile import (
    LIKELY_VARIABLE,
    EnvFile,
    EnvFileError,
    Environ,
    EnvSyntaxError,
    EnvText,
    EnvValue,
    EnvValues,
)

# In each series, the first release of symfony/dotenv that fills in variables after the last file.
_DEFERS_SINCE = {6: (4, 35), 7: (4, 7), 8: (0, 7)}
_PASSES = 5  # after which it takes variables to refer to each other in a circle

_NAME = r"_*+[A-Za-z]\w*+"
_PARENTHESES = r"\((?>[^()\n]|\((?>[^()\n]|\([^()\n]*+\))*+\))*+\)"
# As in a shell, a value is quoted and unquoted parts run together.
_PART = re.compile(
    rf"""'(?P<single>[^']*+)' | "(?P<double>(?>[^"]|(?<=[^\\]\\)")*+)"
       | (?P<plain>(?>\\['"]|\${_PARENTHESES}|\$(?!\()|(?<![ \t])\#|[^\n'"\#$])++)""",
    re.VERBOSE,
)
_ENTRY = re.compile(
    rf"""[^\S\n]*+(?:export[ \t]++)?(?P<name>{_NAME})=
         (?: [ \t]*+(?=\#|\n|\Z) | (?![ \t])(?P<parts>(?>{_PART.pattern})++) )
         (?:\#.*)?(?:\n|\Z)""",
    re.VERBOSE | re.ASCII,
)
_NOTHING = re.compile(r"[^\S\n]*+(?:#.*)?(?:\n|\Z)", re.ASCII)
_COMMAND = re.compile(rf"(?P<escaped>\\)?\$(?!\(\)){_PARENTHESES}".replace(r"\n", ""))
_VARIABLE = re.compile(
    rf"""(?<!\\)(?P<backslashes>\\*+)\$(?!\()
         (?P<open>\{{)?(?P<name>{_NAME})?(?::(?P<sign>[-=])(?P<default>[^}}]*+))?(?P<close>\}})?""",
    re.VERBOSE | re.ASCII,
)
_LITERAL = "\0"  # a dollar that begins nothing; no file holds a NUL

Lookup = Callable[[str, EnvValue], str | None]


def defers(version: str) -> bool:
    """Whether this symfony/dotenv waits for the last file. One that is not known is current."""
    if not (match := re.match(r"v?(\d{1,4})\.(\d{1,4})\.(\d{1,4})?", version)):
        return True
    series, release = int(match[1]), (int(match[2]), int(match[3] or 9999))
    if series in _DEFERS_SINCE:
        return release >= _DEFERS_SINCE[series]
    return series > max(_DEFERS_SINCE)


def files(path: str, environ: Environ, read: Callable[[list[str]], EnvFile]) -> list[str]:
    """`.env` and those that Symfony lays over it."""
    paths = [path]
    name = default = read(paths).values().get("APP_ENV")
    if name != "test" and os.path.isfile(f"{path}.local"):
        paths.append(f"{path}.local")
        name = read(paths).values().get("APP_ENV")
    # Every new project's .env says dev. Workers may be told otherwise where we cannot see it, as
    # by --env, and must not be served by the development database's readings then.
    doubtful = name == default == "dev" and "APP_ENV" not in environ
    if name and name != "local" and not doubtful:
        paths += filter(os.path.isfile, (f"{path}.{name}", f"{path}.{name}.local"))
    return paths


def read_in_order(paths: Sequence[str], environ: Environ) -> EnvFile:
    """Older releases: a value uses the variables as they are at its line."""
    values = EnvValues(environ)
    for path in paths:
        for name, parts, where in _assignments(path):
            value = EnvValue(where)
            value.text = "".join(
                text if literal else _unescaped(_filled(text, value, values.use, values))
                for text, literal in parts
            )
            values[name] = value
    return values.result()


def read_deferred(paths: Sequence[str], environ: Environ) -> EnvFile:
    """Current releases: a value uses the variables as they are after the last file."""
    values = EnvValues(environ)
    first: dict[str, EnvValue] = {}
    overridden: dict[str, EnvValue] = {}
    for path in paths:
        found = {name: EnvValue(where, _joined(parts)) for name, parts, where in _assignments(path)}
        overridden |= {name: first[name] for name in found if name in first}
        first = found | first
        values.update(found)
    _settle(values, overridden)
    for value in values.values():
        value.text = _unescaped(value.text)
    return values.result()


def _settle(values: EnvValues, overridden: dict[str, EnvValue]) -> None:
    """Each pass fills every value in from the texts that the pass before left."""
    own = [name for name in values if name not in values.environ]
    reflexive = {name for name in own if _mentions(values[name].text, name)}
    defaults: dict[str, EnvValue] = {}

    def look_up(name: str, user: EnvValue) -> str | None:
        if name in values.environ:
            return _escaped(values.use(name, user) or "")
        if name in defaults:
            values.count(defaults[name].text, user)
            return defaults[name].text
        if name not in reflexive or user is not values[name]:
            return values.use(name, user)
        # In its own value, a name stands for the text that the first file gave it.
        if name not in overridden:
            return None
        values.count(text := overridden[name].text, user)
        return text.replace("\\\\", "\\" * 4).replace("$", _LITERAL)

    for _ in range(_PASSES):
        texts = {name: _filled(values[name].text, values[name], look_up, defaults) for name in own}
        if not (changed := [name for name in own if texts[name] != values[name].text]):
            return
        for name in changed:
            values[name].text = texts[name]
    raise EnvFileError(
        "its variables refer to each other in a circle, or too deeply for Symfony; write one out",
        values[changed[0]].where,
    )


def _mentions(text: str, name: str) -> bool:
    return name in re.findall(r"\$\{?(\w+)", text, re.ASCII)


def _assignments(path: str) -> Iterator[tuple[str, list[tuple[str, bool]], Where]]:
    """Each with the parts of its value, and for each part whether it is literal."""
    for entry, where in EnvText.read(path).entries(_ENTRY, _NOTHING):
        parts = []
        for part in _PART.finditer(entry["parts"] or ""):
            text = part[quoting := str(part.lastgroup)]
            if quoting == "double":
                text = text.replace('\\"', '"').replace("\\r", "\r").replace("\\n", "\n")
            elif quoting == "plain":
                text = re.sub(r"""\\(['"])""", r"\1", text).rstrip(" \t\v")
                if re.search(r"\s", text, re.ASCII) and not re.search(r"\$|\\\\", text):
                    raise EnvSyntaxError(where)
            parts.append((text, quoting == "single"))
        yield entry["name"], parts, where


def _joined(parts: list[tuple[str, bool]]) -> str:
    escaped_dollar = r"(?<!\\)((?>\\\\)*+)\\\$"
    return "".join(
        _escaped(text) if literal else re.sub(escaped_dollar, rf"\1{_LITERAL}", text)
        for text, literal in parts
    )


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace("$", _LITERAL)


def _unescaped(text: str) -> str:
    return text.replace("\\\\", "\\").replace(_LITERAL, "$")


def _filled(text: str, value: EnvValue, look_up: Lookup, defaults: dict[str, EnvValue]) -> str:
    """`${NAME:=default}` also assigns, in `defaults`."""

    def command(match: re.Match[str]) -> str:
        value.unknown |= not match["escaped"]
        return match[0][1:] if match["escaped"] else ""

    def variable(match: re.Match[str]) -> str:
        if len(match["backslashes"]) % 2:
            return match[0][1:]
        if not (match["name"] or match["sign"] or match["close"]):
            return match[0]
        if match["open"] and not match["close"]:
            raise EnvSyntaxError(value.where)
        found = look_up(match["name"] or "", value)
        if not found and match["sign"]:
            if re.search(r"""['"{$]""", found := match["default"]):
                raise EnvSyntaxError(value.where)
            if match["sign"] == "=" and match["name"]:
                defaults[match["name"]] = replace(value, text=found)
        if found is None and (match["open"] or LIKELY_VARIABLE.match(match.string, match.start())):
            value.unfilled = True
        stray = "}" if match["close"] and not match["open"] else ""
        return match["backslashes"] + (found or "") + stray

    return _VARIABLE.sub(variable, _COMMAND.sub(command, text))
