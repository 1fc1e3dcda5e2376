"""RabbitMQ's origin: a vhost, and the management API that lists its queues."""

from dataclasses import dataclass, field, replace

from qagent.config.settings.broker import LOGIN_KEYS, Broker, BrokerSection, StoreSettings, Tls
from qagent.config.syntax import amqp_url
from qagent.config.syntax.address import Host, Url

GUEST = "guest"  # RabbitMQ's own default user and password
PORTS = {"amqp": 5672, "amqps": 5671, "http": 80, "https": 443}


@dataclass(frozen=True)
class Management:
    """A broker's HTTP API."""

    scheme: str
    host: str
    port: int
    path: str  # what comes before /api/: empty, or /PREFIX, percent-encoded
    user: str
    password: str = field(repr=False)
    tls: Tls | None = None  # set for https, even if the broker itself is reached without TLS

    def __str__(self) -> str:
        return f"{self.scheme}://{Host(self.host, self.port)}{self.path}"


@dataclass(frozen=True)
class Endpoint(Broker):
    """One vhost of one broker, which takes one connection."""

    title = "RabbitMQ"
    schemes = amqp_url.SCHEMES
    keys = ("hosts", "port", "vhost", "management_url", *LOGIN_KEYS)
    unlisted = 'give the broker a "management_url", or name each queue'

    hosts: tuple[Host, ...]
    vhost: str
    user: str
    password: str = field(repr=False)
    tls: Tls | None = None
    management: Management | None = None

    @classmethod
    def parse_url(cls, text: str) -> amqp_url.AmqpUrl:
        return amqp_url.parse(text)

    @classmethod
    def from_section(cls, given: BrokerSection, url: amqp_url.AmqpUrl | None) -> "Endpoint":
        settings = given.section.settings
        api = settings.management_url
        for one, other in (("url", "hosts"), ("url", "port")):
            if {one, other} <= given.section.given:
                given.error(other, f'has both "{one}" and "{other}"; remove one')
        for doubt, settled_by in url.doubts if url else ():
            if settled_by not in given.section.given:
                given.warn("url", f"url {doubt}")
        user = settings.user or (url and url.user) or GUEST
        password = given.password(GUEST if not url or url.password is None else url.password)
        secure = bool(settings.tls or (url and url.scheme == "amqps"))
        if secure and settings.tls is False:
            given.error("tls", 'has an amqps:// url and "tls = no"; change one')
        tls = given.tls(secure or bool(api and api.scheme == "https"), url.tls_files if url else ())
        port = settings.port or PORTS["amqps" if secure else "amqp"]
        hosts = url.hosts if url else settings.hosts
        return cls(
            hosts=tuple(Host(host.name, host.port or port) for host in hosts),
            vhost=settings.vhost or (url.vhost if url else "/"),
            user=user,
            password=password,
            tls=tls if secure else None,
            management=_management(api, user, password, tls) if api else None,
        )

    def __str__(self) -> str:
        return f'{",".join(map(str, self.hosts))} vhost "{self.vhost}"'

    @property
    def store_keys(self) -> tuple[str, ...]:
        return ("vhost",)

    def in_store(self, store: StoreSettings) -> "Endpoint":
        return replace(self, vhost=store.vhost) if store.vhost else self

    @property
    def namespace(self) -> str:
        return self.vhost

    @property
    def listed_at(self) -> str | None:
        return str(self.management) if self.management else None

    @property
    def listing_label(self) -> str:
        return f'management API {self.management} vhost "{self.vhost}"'

    def may_match(self, pattern: str, name: str) -> bool:
        # Names that start with "amq." are the broker's own, such as clients' reply queues.
        return pattern.startswith("amq.") or not name.startswith("amq.")

    def secrets(self) -> list[str]:
        logins = (self, self.management)
        return [login.password for login in logins if login and login.password != GUEST]


def _management(url: Url, user: str, password: str, tls: Tls) -> Management:
    return Management(
        scheme=url.scheme,
        host=url.host.name,
        port=url.host.port or PORTS[url.scheme],
        path=f"/{url.path}".rstrip("/").removesuffix("/api"),
        user=url.user or user,
        password=password if url.password is None else url.password,
        tls=tls if url.scheme == "https" else None,
    )
