"""The keys of a [broker] for an application's connection. They name secrets, and hold none."""

import re
from contextlib import suppress
from urllib.parse import quote

from qagent.cli.application.project import Keys, Project
from qagent.cli.application.values import Undetermined, joined, template_of
from qagent.config.brokers import read_url
from qagent.config.problems import Problems, Where
from qagent.config.section_variables import SectionVariables
from qagent.config.syntax.address import BROKER_URL
from qagent.config.syntax.envfile import REFERENCE
from qagent.config.syntax.ini import Entry, RawSection

CREDENTIAL = "password"  # stands for the name of one, which the section's name decides

_SECRET_OPTION = re.compile(r"(?<=[?&])[^=&?]*(?:pass|pwd|auth|secret|token)[^=&]*=([^&]*)&?", re.I)
_LOGIN = re.compile(r"(?<=://)([^:]*?)(?::(.*))?@(?!.*@)", re.DOTALL)
_SCHEMES = {"mariadb": "mysql", "mysqli": "mysql", "pgsql": "postgresql", "sqlite3": "sqlite"}


def from_url(project: Project, url: str, user: str = "", password: str = "") -> Keys:
    """`user` and `password` count where the URL has none. Raises Undetermined."""
    try:
        meaning = read_url(BROKER_URL.read(url))
    except ValueError as error:
        raise Undetermined(f"its URL {error}") from None
    public, secret = split_secret(url)
    keys = {"url": template_of(url)}
    if (
        REFERENCE.sub("", split_secret(keys["url"])[1])
        or read_template(project, keys["url"]) != meaning
    ):
        keys = {"url": literal(public)} | ({"password_file": CREDENTIAL} if secret else {})
    if user and not _LOGIN.search(url):
        keys["user"] = spelled(project, user)
    if password and not secret:
        keys |= password_keys(project, password)
    return keys


def literal(url: str) -> str:
    """Raises Undetermined."""
    if REFERENCE.search(url):
        raise Undetermined("its URL holds a ${NAME} that only qagent would fill in")
    return url


def password_keys(project: Project, password: str) -> Keys:
    named = (name := spelled(project, password)) != password and REFERENCE.fullmatch(name)
    return {"password": name} if named else {"password_file": CREDENTIAL}


def spelled(project: Project, text: str) -> str:
    """By its variables, if the agent would fill those in to the same."""
    with suppress(ValueError):
        if _filled(project, "password", template_of(text)) == text:
            return template_of(text)
    return str(text)


def database_url(driver: str, host: str, port: str, name: str, socket: str) -> str:
    """From the parts that Laravel and Doctrine both have. For SQLite, `name` is a full path."""
    driver = driver.removeprefix("pdo_")
    scheme = _SCHEMES.get(driver, driver)
    if scheme == "sqlite":
        return joined("sqlite:///", encoded(name))
    if scheme not in ("mysql", "postgresql"):
        raise Undetermined("its database is not MySQL, MariaDB, PostgreSQL or SQLite")
    if not name:
        raise Undetermined("its database has no name")
    if scheme == "postgresql" and host.startswith("/"):
        place, query = address("localhost", port), joined("?host=", encoded(host))
    elif scheme == "mysql" and socket:
        place, query = "localhost", joined("?unix_socket=", encoded(socket))
    else:
        place, query = address(host, port), ""
    return joined(f"{scheme}://", place, "/", encoded(name), query)


def address(host: str, port: str) -> str:
    if host.count(":") > 1 and not host.startswith("["):
        host = joined("[", host, "]")
    has_port = re.search(r":\d+$", host)
    return joined(host or "localhost", *((":", port) if port and not has_port else ()))


def encoded(text: str, safe: str = "/") -> str:
    """It keeps its variable unless encoding changes it."""
    return text if quote(text, safe) == text else quote(text, safe)


def split_secret(url: str) -> tuple[str, str]:
    """The URL without its secrets, and those run together."""
    base, mark, query = url.partition("?")
    secret = "".join(_SECRET_OPTION.findall(mark + query))
    url = base + _SECRET_OPTION.sub("", mark + query).rstrip("?&")
    if login := _LOGIN.search(url):
        user, password = login[1], login[2]
        if password is None and url.lower().startswith(("redis", "valkey")):  # as Symfony reads it
            user, password = "", user
        secret += password or ""
        url = url[: login.start()] + (f"{user}:@" if user else "") + url[login.end() :]
    return url, secret


def read_template(project: Project, template: str) -> object:
    """What the agent would make of `url = template`."""
    try:
        return read_url(BROKER_URL.read(_filled(project, "url", template)))
    except ValueError:
        return None


def _filled(project: Project, key: str, template: str) -> str:
    """Raises ValueError."""
    where = Where(project.directory)
    files = Entry("\n".join(project.env_files), where)
    raw = RawSection("broker", "", where, {key: Entry(template, where), "env_file": files})
    return SectionVariables(raw, Problems()).fill(key, template)
