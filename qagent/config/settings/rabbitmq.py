"""Broker sections as endpoints to connect to."""

import os
from collections.abc import Mapping

from qagent.config.model import Endpoint, Management, Tls
from qagent.config.problems import Problems
from qagent.config.sections import Section
from qagent.config.settings.sections import BrokerSettings
from qagent.config.syntax.address import Host, decode
from qagent.config.syntax.files import FileError, read_bytes, read_lines
from qagent.config.syntax.kinds import unquote

GUEST = "guest"  # RabbitMQ's own default user and password
PORTS = {"amqp": 5672, "amqps": 5671, "http": 80, "https": 443}
TLS_FILES = ("ca_file", "cert_file", "key_file")
# Where systemd puts the service's credentials, for commands that are run outside it.
SERVICE_CREDENTIALS = "/run/credentials/qagent.service"


class Broker:
    def __init__(
        self,
        section: Section[BrokerSettings],
        environ: Mapping[str, str],
        problems: Problems,
        running: bool,
    ) -> None:
        self.section = section
        self.credentials = environ.get("CREDENTIALS_DIRECTORY", SERVICE_CREDENTIALS)
        self.problems = problems
        # For what the service may have although whoever checks its file does not.
        self.lack = problems.error if running else problems.warn

    def endpoint(self) -> Endpoint:
        section, settings, url = self.section, self.section.settings, self.section.settings.url
        for one, other in (("url", "hosts"), ("url", "port"), ("password", "password_file")):
            if {one, other} <= section.given:
                self._error(other, f'has both "{one}" and "{other}"; remove one')
        user, password = settings.user or (url and url.user) or GUEST, self._password()
        secure = bool(settings.tls or (url and url.scheme == "amqps"))
        if secure and settings.tls is False:
            self._error("tls", 'has an amqps:// url and "tls = no"; change one')
        tls = self._tls(secure)
        port = settings.port or PORTS["amqps" if secure else "amqp"]
        hosts = (url.host,) if url else settings.hosts
        return Endpoint(
            hosts=tuple(Host(host.name, host.port or port) for host in hosts),
            vhost=settings.vhost or (url and decode(url.path)) or "/",
            user=user,
            password=password,
            tls=tls if secure else None,
            management=self._management(user, password, tls),
        )

    def _error(self, key: str, fault: str) -> None:
        self.problems.error(self.section.where(key), f"{self.section} {fault}")

    def _password(self) -> str:
        settings = self.section.settings
        if settings.password_file:
            return self._read_password(settings.password_file)
        if password := settings.password:
            if unquote(password) != password or " #" in password or " ;" in password:
                self.problems.warn(
                    self.section.where("password"),
                    f"{self.section} password is taken as written, with any quotes or comment",
                )
            return password
        return GUEST if not settings.url or settings.url.password is None else settings.url.password

    def _read_password(self, name: str) -> str:
        if (path := self._locate("password_file", name)) is None:
            return ""
        try:
            password = read_lines(path)[0]
        except FileError as error:
            # A path that leads nowhere may be the password itself, given to the wrong key.
            shown = f" {path}" if os.path.isdir(os.path.dirname(path)) else ""
            self._error("password_file", f"password_file{shown}: {error}")
            return ""
        if not password:
            self._error("password_file", f"password_file {path} is empty; put the password in it")
        return password

    def _locate(self, key: str, name: str) -> str | None:
        """A bare name is a systemd credential if there is one. Paths start at the INI file."""
        path = self.section.path(key, name)
        if "/" in name:
            return path
        for each in (os.path.join(self.credentials, name), path):
            if os.path.exists(each):
                return each
        self.lack(  # without the name, which may be a secret given to the wrong key
            self.section.where(key),
            f"{self.section} {key} is neither a file nor a credential that this process has; "
            "give a full path, or LoadCredential=NAME:PATH in a drop-in for qagent.service",
        )
        return None

    def _tls(self, secure: bool) -> Tls:
        settings, api = self.section.settings, self.section.settings.management_url
        used = secure or (api and api.scheme == "https") or self.section.broken
        paths = {}
        for key in TLS_FILES:
            if (name := getattr(settings, key)) is None:
                continue
            if not used:
                self._error(key, f'has "{key}" but no TLS; add "tls = yes" or use an amqps:// url')
            elif path := self._locate(key, name):
                paths[key] = path
        if settings.key_file and "cert_file" not in self.section.given:
            self._error("key_file", 'has "key_file" without "cert_file"; add the certificate')
        for key, path in paths.items():
            if fault := _pem_fault(path, key, alone="key_file" not in self.section.given):
                self._error(key, f"{key} {path}: {fault}")
        return Tls(**paths)

    def _management(self, user: str, password: str, tls: Tls) -> Management | None:
        if (url := self.section.settings.management_url) is None:
            return None
        return Management(
            scheme=url.scheme,
            host=url.host.name,
            port=url.host.port or PORTS[url.scheme],
            path=f"/{url.path}".rstrip("/").removesuffix("/api"),
            user=url.user or user,
            password=password if url.password is None else url.password,
            tls=tls if url.scheme == "https" else None,
        )


def _pem_fault(path: str, key: str, alone: bool) -> str | None:
    try:
        pem = read_bytes(path)
    except FileError as error:
        return str(error)
    if key != "key_file" and b"CERTIFICATE-----" not in pem:
        return "holds no PEM certificate; convert it with openssl x509"
    if key == "key_file" or (key == "cert_file" and alone):
        if b"PRIVATE KEY-----" not in pem:
            return 'holds no PEM private key; name the file that does in "key_file"'
        if b"ENCRYPTED" in pem:  # OpenSSL would stop to ask a terminal for the passphrase
            return "the key has a passphrase; remove that with openssl pkey"
    return None
