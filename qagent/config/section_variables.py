"""Filling the `${NAMES}` of a [broker] or [notify] section from its `env_file`."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import quote

from qagent.config.brokers import read_url
from qagent.config.problems import Problems
from qagent.config.settings.sections import SECTIONS
from qagent.config.syntax import kinds
from qagent.config.syntax.dotenv.dialects import EnvDialect
from qagent.config.syntax.envfile import REFERENCE, EnvFile, EnvFileError, read_env_file, value_of
from qagent.config.syntax.ini import RawSection

_REMEDY = 'name the file that defines it in "env_file"'
# As a shell, Symfony and Supervisor write a variable.
_OTHER_SPELLING = re.compile(r"\$[A-Z][A-Z0-9_]+|%env\([\w:]+\)%|%\(ENV_\w+\)s")
_URLS = ("url", "to", "heartbeat")
_LOGIN = re.compile(r"://([^/]*)@")


class SectionVariables:
    def __init__(
        self, raw: RawSection, problems: Problems, environ: Mapping[str, str] | None = None
    ) -> None:
        """Workers inherit `environ`, so to their framework it is the real environment."""
        self._raw = raw
        self._problems = problems
        self._paths = env_paths(raw)
        self._file: EnvFile | None = None
        if not self._paths:
            return
        where = raw.entries["env_file"].where
        dialect = EnvDialect.of(self._paths, _setting(raw, "layout") or "")
        try:
            self._file = dialect.load(self._paths, environ or {})
        except EnvFileError as error:
            problems.error(where, f"{raw} env_file {error.where}: {error}")
        else:
            if self._file.warning:
                problems.warn(*self._file.warning)

    def fill(self, key: str, text: str) -> str:
        """Raises ValueError."""
        if key.endswith("url") and _OTHER_SPELLING.fullmatch(kinds.unquote(text)):
            raise ValueError(f"is a variable; write it as ${{NAME}}, and {_REMEDY}")
        if key in ("env_file", "command") or not REFERENCE.search(text):
            return text
        if not self._paths:
            return self._as_written(key, text)
        if self._file is None:
            raise ValueError('uses a ${NAME} from "env_file"; fix that first')
        try:
            return self._filled(key, text, self._file)
        except ValueError as refusal:
            return self._from_plain_file(key, text, refusal)

    def _from_plain_file(self, key: str, text: str, refusal: ValueError) -> str:
        """One value that the framework's rules do not give need not stop every other broker."""
        try:
            _check(
                self._raw.kind, key, filled := self._filled(key, text, read_env_file(*self._paths))
            )
        except (ValueError, EnvFileError):
            raise refusal from None
        self._problems.warn(
            self._raw.entries[key].where,
            f"{self._raw} {key} {refusal}. Until then, qagent reads env_file as a plain file",
        )
        return filled

    def _filled(self, key: str, text: str, file: EnvFile) -> str:
        text = kinds.unquote(text)
        logins = [each.span(1) for each in _LOGIN.finditer(text)] if key.endswith(_URLS) else []

        def part(reference: re.Match[str]) -> str:
            value = self._value(reference, file)
            for start, end in logins:
                if start <= reference.start() < end:
                    # By itself before the @, it may be USER:PASSWORD.
                    return quote(value, safe=":" if reference.span() == (start, end) else "")
            return _as_symfony_resolves(value, file) if key == "url" else value

        if not (filled := REFERENCE.sub(part, text)):
            raise ValueError(f"is empty once it is filled in; give it a value in {self._paths[-1]}")
        return filled

    def _value(self, reference: re.Match[str], file: EnvFile) -> str:
        name = reference["name"]
        if name in file.unknown:
            raise ValueError(
                f"uses ${{{name}}}, which at {file.unknown[name]} needs a $(command), and qagent "
                "runs none; write its value there or here"
            )
        if (value := value_of(reference, file.values().get(name))) is None:
            shown = name if name.isupper() else "NAME"  # or it may be a piece of a password
            raise ValueError(
                f"uses a ${{{shown}}} that {self._paths[-1]} does not define; add it there"
            )
        if name in file.unfilled:
            raise ValueError(
                f"uses ${{{name}}}, which at {file.unfilled[name]} uses a variable that is not "
                "filled in; define that above it, or put the value in single quotes"
            )
        return value

    def _as_written(self, key: str, text: str) -> str:
        """A password or a vhost may really hold ${, so what can be read as it stands is."""
        try:
            _check(self._raw.kind, key, text)
        except ValueError:
            raise ValueError(f"uses a ${{NAME}}; {_REMEDY}") from None
        self._problems.warn(
            self._raw.entries[key].where,
            f"{self._raw} {key} holds a ${{NAME}}, which is taken as written; {_REMEDY}",
        )
        return text


def env_paths(raw: RawSection) -> list[str]:
    names = filter(None, _setting(raw, "env_file") or ())
    return [raw.entries["env_file"].where.beside(name) for name in names]


def _setting(raw: RawSection, key: str) -> Any:
    with suppress(KeyError, ValueError):  # which is reported with the section's other values
        return SECTIONS[raw.kind].keys[key].read(raw.entries[key].text)
    return None


def _check(kind: str, key: str, text: str) -> None:
    """Raises ValueError."""
    value = SECTIONS[kind].keys[key].parse(text)
    if key == "url":
        read_url(value)


def _as_symfony_resolves(url: str, file: EnvFile) -> str:
    """Its DATABASE_URL doubles each %, and may name the environment. No other URL has either."""
    known = {"%%": "%", "%kernel.environment%": file.values().get("APP_ENV")}
    return re.sub("%%|%kernel.environment%", lambda each: known[each[0]] or each[0], url)
