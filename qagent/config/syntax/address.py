"""Hosts and URLs. No error here quotes its input, which may hold a password."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import unquote

from qagent.config.syntax import kinds
from qagent.config.syntax.kinds import Kind

LOOPBACK = "127.0.0.1"

_HOST = re.compile(r"(?:\[([0-9A-Fa-f:.]{2,45})\]|([A-Za-z0-9_.-]{1,253}))(?::(\d{1,5}))?")
_NAME = r"(?:\[[0-9A-Fa-f:.]++\]|[\w.-]++)"
_PLACE = rf"{_NAME}(?::\d{{1,5}}+)?"
# In the text before a URL's last @. A password may hold a raw @ and a comma, so what follows them
# counts as another login only if it has a password, comes after a port or repeats the first.
_HOST_BEFORE_LOGIN = re.compile(
    rf"""(?:[^@]*+@)?{_PLACE}(?>[,;]{_PLACE}(?=[,;]))*+[,;][^:@,;]*+:
       | [^@]*+@{_NAME}:\d{{1,5}}[,;]
       | ([^@]++)@[^@]*[,;]\1(?:@|$)""",
    re.VERBOSE,
)


class Host(NamedTuple):
    name: str
    port: int | None

    def __str__(self) -> str:
        name = f"[{self.name}]" if ":" in self.name else self.name
        return name if self.port is None else f"{name}:{self.port}"


@dataclass(frozen=True)
class Url:
    scheme: str
    host: Host
    path: str  # still percent-encoded, without its first slash
    user: str | None
    password: str | None = field(repr=False)


@dataclass(frozen=True)
class BrokerUrl:
    """As written. The kind of broker that the scheme names reads the rest."""

    scheme: str  # empty if the text is no URL
    text: str = field(repr=False)


class UrlParts(NamedTuple):
    """Only the login is decoded."""

    scheme: str  # empty if the text is no URL
    user: str | None = None
    password: str | None = None
    host: str = ""
    path: str = ""  # without its first slash
    query: str = ""


def parse_host(text: str) -> Host:
    match = _HOST.fullmatch(text)
    if not match or not 0 < int(match[3] or 1) < 65536:
        raise ValueError("use HOST, HOST:PORT or [IPv6]:PORT, with a port from 1 to 65535")
    return Host(match[1] or match[2], int(match[3]) if match[3] else None)


def split_url(text: str) -> UrlParts:
    scheme, found, rest = kinds.unquote(kinds.SECRET.parse(text)).partition("://")
    if not found or not re.fullmatch(r"[\w+.-]+", scheme):
        return UrlParts("")
    login, _, rest = rest.rpartition("@")
    if re.search(r"[/?#\s]|%(?![0-9A-Fa-f]{2})", login):
        raise ValueError(
            "has a character before its last @ that a login cannot hold; percent-encode it, or "
            'that @ if it follows the host, or give the password as "password" or "password_file"'
        )
    if _HOST_BEFORE_LOGIN.match(login):
        raise ValueError(
            "lists several servers, with a login after its first host; write one login, at the "
            "start, and percent-encode any @ or comma that is part of it"
        )
    if re.search(r"[\s#]", rest):
        raise ValueError("takes no trailing comment or space; remove it, or percent-encode it")
    rest, _, query = rest.partition("?")
    host, _, path = rest.partition("/")
    user, has_password, password = login.partition(":")
    return UrlParts(
        scheme.lower(),
        decode(user) if user else None,
        decode(password) if has_password else None,
        host,
        path,
        query,
    )


def prevailing(part: str, values: Iterable[str | None], doubts: list[str]) -> str | None:
    """The first of the values that a URL gives for one part. It is never silent about the rest."""
    given = list(dict.fromkeys(value for value in values if value is not None))
    if len(given) > 1:
        doubts.append(f"gives its {part} in more than one way, and only one counts; keep one")
    return given[0] if given else None


def decode(text: str) -> str:
    try:
        return unquote(text, errors="strict")
    except UnicodeDecodeError:
        raise ValueError("has %XX escapes that are not UTF-8; write a literal % as %25") from None


def _http_url(text: str) -> Url:
    # The address in a browser's bar ends in the page of the management interface.
    base, _, page = text.partition("/#/")
    url = split_url(text if "@" in page else base)
    if url.scheme not in ("http", "https"):
        raise ValueError("must start with http:// or https://")
    if url.query:
        raise ValueError("takes no ?options; remove them")
    if not (url.path.isascii() and url.path.isprintable()):
        raise ValueError("has a character in its path that a URL cannot hold; percent-encode it")
    return Url(url.scheme, parse_host(url.host), url.path, url.user, url.password)


def _broker_url(text: str) -> BrokerUrl:
    scheme = re.match(r"([\w+.-]+):[/?]", kinds.unquote(text))
    return BrokerUrl(scheme[1].lower() if scheme else "", text)


def _listen(text: str) -> Host | None:
    if text.lower() in ("none", "off", "no"):
        return None
    host = _HOST.fullmatch(f"{LOOPBACK}:{text}" if text.isdigit() else text)
    if not host or not host[3]:
        raise ValueError("use PORT for loopback, or ADDRESS:PORT such as 0.0.0.0:9100 or [::]:9100")
    return parse_host(host[0])


BROKER_URL = Kind("URL", _broker_url, literal=True)
HTTP_URL = Kind("URL", _http_url, literal=True)
LISTEN = Kind("address", _listen)
HOSTS = kinds.listed(Kind("host", parse_host), r",\s")
