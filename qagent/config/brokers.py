"""Broker sections as endpoints to connect to."""

import os
from collections.abc import Mapping

from qagent.config.address import Host, decode
from qagent.config.files import FileError, read_lines
from qagent.config.kinds import unquote
from qagent.config.model import Endpoint
from qagent.config.problems import Problems
from qagent.config.sections import Section
from qagent.config.settings import BrokerSettings

GUEST = "guest"  # RabbitMQ's own default user and password
AMQP_PORT = 5672
# Where systemd puts the service's credentials, for commands that are run outside it.
SERVICE_CREDENTIALS = "/run/credentials/qagent.service"


def endpoint(
    section: Section[BrokerSettings], environ: Mapping[str, str], problems: Problems, running: bool
) -> Endpoint:
    settings, url = section.settings, section.settings.url
    for one, other in (("url", "hosts"), ("url", "port"), ("password", "password_file")):
        if {one, other} <= section.given:
            problems.error(
                section.where(other), f'{section} has both "{one}" and "{other}"; remove one'
            )
    password = settings.password
    if password and (unquote(password) != password or " #" in password or " ;" in password):
        problems.warn(
            section.where("password"),
            f"{section} password is taken as written, with any quotes or trailing comment",
        )
    if settings.password_file:
        password = _read_password(section, settings.password_file, environ, problems, running)
    if password is None and url:
        password = url.password
    hosts = (url.host,) if url else settings.hosts
    return Endpoint(
        hosts=tuple(Host(host.name, host.port or settings.port or AMQP_PORT) for host in hosts),
        vhost=settings.vhost or (url and decode(url.path)) or "/",
        user=settings.user or (url and url.user) or GUEST,
        password=GUEST if password is None else password,
    )


def locate(section: Section[BrokerSettings], key: str, name: str, environ: Mapping[str, str]) -> str:
    """A bare name is a systemd credential if there is one; other paths start at the INI file."""
    credential = os.path.join(environ.get("CREDENTIALS_DIRECTORY", SERVICE_CREDENTIALS), name)
    if "/" not in name and os.path.exists(credential):
        return credential
    return section.path(key, name)


def _read_password(
    section: Section[BrokerSettings],
    name: str,
    environ: Mapping[str, str],
    problems: Problems,
    running: bool,
) -> str:
    where = section.where("password_file")
    path = locate(section, "password_file", name, environ)
    if "/" not in name and not os.path.exists(path):
        # The name is not shown: it may be the password itself, given to the wrong key.
        (problems.error if running else problems.warn)(
            where,
            f"{section} password_file is neither a file nor a credential that this process has; "
            "give a full path, or LoadCredential=NAME:PATH in a drop-in for qagent.service",
        )
        return ""
    try:
        password = read_lines(path)[0]
    except FileError as error:
        problems.error(where, f"{section} password_file {path}: {error}")
        return ""
    if not password:
        problems.error(where, f"{section} password_file {path} is empty; put the password in it")
    return password
