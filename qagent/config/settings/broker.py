"""Brokers and the stores in them, and the passwords and TLS files that any broker may need."""

import os
import re
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from qagent.config.problems import Problems
from qagent.config.settings.declare import Section, setting, unset
from qagent.config.settings.origin import LaneQueue, Origin
from qagent.config.syntax import address
from qagent.config.syntax import kinds as k
from qagent.config.syntax.amqp_url import AMQP_URL, AmqpUrl
from qagent.config.syntax.files import FileError, read_bytes, read_lines
from qagent.config.syntax.kinds import unquote

TLS_FILES = ("ca_file", "cert_file", "key_file")
# Where systemd puts the service's credentials, for commands that are run outside it.
SERVICE_CREDENTIALS = "/run/credentials/qagent.service"


@dataclass(frozen=True)
class BrokerSettings:
    """A RabbitMQ broker. `[broker]` is the one that lanes use unless they name another."""

    url: AmqpUrl | None = unset(
        AMQP_URL,
        "`amqp://USER:PASSWORD@HOST:PORT/VHOST`, percent-encoded; `amqps://` for TLS. Symfony's "
        "DSNs and Celery's URLs and lists work too. Stands in for `hosts` and `port`; `vhost`, "
        "`user`, the password keys and the TLS files override its parts.",
    )
    env_file: str | None = unset(
        k.PATH,
        "A file of `NAME=value` lines, such as the application's `.env`. With it, `url` and the "
        "other keys of this section may use `${NAME}`. Workers do not get these variables.",
    )
    hosts: tuple[address.Host, ...] = setting(
        address.HOSTS, "127.0.0.1", "`HOST` or `HOST:PORT` of each node. They are tried in turn."
    )
    port: int | None = unset(
        k.integer(1, 65535), "For hosts that name no port.", means="5672, or 5671 with TLS"
    )
    vhost: str | None = unset(k.NAME, "Taken as written, with no percent-decoding.", means="/")
    user: str | None = unset(k.NAME, "The account on the broker.", means="guest")
    password: str | None = unset(k.SECRET, "Taken as written, quotes included.", means="guest")
    password_file: str | None = unset(
        k.PATH, "A file whose first line is the password, or the name of a systemd credential."
    )
    tls: bool | None = unset(
        k.BOOLEAN,
        "Connect with TLS. The certificate and the host name are always verified.",
        means="yes for amqps://",
    )
    ca_file: str | None = unset(
        k.PATH,
        "The authorities to trust, in PEM, for the broker and its API. This and the next two may "
        "name a systemd credential.",
        means="the system's",
    )
    cert_file: str | None = unset(k.PATH, "A client certificate, in PEM.")
    key_file: str | None = unset(k.PATH, "Its key, with no passphrase.", means="in cert_file")
    management_url: address.Url | None = unset(
        address.HTTP_URL,
        "The management API, as `http://HOST:15672` or `https://...`, for wildcards in `queues` "
        "and for unacknowledged counts. It uses the broker's login unless the URL has one.",
    )


@dataclass(frozen=True)
class StoreSettings:
    """A tenant. Each task and consumer section runs once in each store."""

    vhost: str | None = unset(k.NAME, "Where this store's queues are.", means="the broker's")
    broker: str | None = unset(k.NAME, "The NAME of a `[broker:NAME]`.", means="[broker]")
    region: str | None = unset(
        k.NAME, "A name by which `stores` can select several. Workers get it as `QAGENT_REGION`."
    )
    env: k.Env = setting(k.ENV, "", "Variables for this store's workers.")


@dataclass(frozen=True)
class Tls:
    ca_file: str | None = None  # None trusts the system's authorities
    cert_file: str | None = None
    key_file: str | None = None


class Broker(Origin):
    """An origin that a [broker] section describes. The scheme of its `url` picks the subclass."""

    shared = True
    descriptors = 1
    schemes: ClassVar[tuple[str, ...]]

    @classmethod
    def of(cls, queue: LaneQueue) -> Origin:
        return queue.broker

    @classmethod
    @abstractmethod
    def from_section(cls, given: "BrokerSection") -> "Broker":
        """Reports what is wrong to `given`, and returns a broker all the same."""

    @abstractmethod
    def in_store(self, store: StoreSettings) -> "Broker":
        """The part of this broker that holds a store's queues."""

    @property
    def namespace(self) -> str:
        """What workers get as `{vhost}`."""
        return ""


class BrokerSection:
    """A [broker] section, with the files and credentials that it names."""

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

    def error(self, key: str, fault: str) -> None:
        self.problems.error(self.section.where(key), f"{self.section} {fault}")

    def warn(self, key: str, doubt: str) -> None:
        self.problems.warn(self.section.where(key), f"{self.section} {doubt}")

    def password(self, default: str) -> str:
        settings = self.section.settings
        if settings.password_file:
            return self._read_password(settings.password_file)
        if password := settings.password:
            written = self.section.raw.entries["password"].text.strip() == password
            if written and (unquote(password) != password or re.search(" [#;]", password)):
                self.warn("password", "password is taken as written, with any quotes or comment")
            return password
        url = settings.url
        return default if not url or url.password is None else url.password

    def _read_password(self, name: str) -> str:
        if (path := self._locate("password_file", name)) is None:
            return ""
        try:
            password = read_lines(path)[0]
        except FileError as error:
            # A path that leads nowhere may be the password itself, given to the wrong key.
            shown = f" {path}" if os.path.isdir(os.path.dirname(path)) else ""
            self.error("password_file", f"password_file{shown}: {error}")
            return ""
        if not password:
            self.error("password_file", f"password_file {path} is empty; put the password in it")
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

    def tls(self, used: bool) -> Tls:
        settings = self.section.settings
        names = dict(settings.url.tls_files if settings.url else ())
        names |= {key: name for key in TLS_FILES if (name := getattr(settings, key))}
        given = self.section.given | names.keys()
        paths = {}
        for key, name in names.items():
            if not (used or self.section.broken):
                self.error(key, f'has "{key}" but no TLS; add "tls = yes" or use an amqps:// url')
            elif path := self._locate(key, name):
                paths[key] = path
        if "key_file" in names and "cert_file" not in given:
            self.error("key_file", 'has "key_file" without "cert_file"; add the certificate')
        for key, path in paths.items():
            if fault := _pem_fault(path, key, alone="key_file" not in given):
                self.error(key, f"{key} {path}: {fault}")
        return Tls(**paths)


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
