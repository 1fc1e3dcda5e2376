"""The settings of broker and store sections."""

from dataclasses import dataclass

from qagent.config.settings.declare import setting, unset
from qagent.config.settings.redis_layouts import REDIS_LAYOUTS
from qagent.config.syntax import address
from qagent.config.syntax import kinds as k


@dataclass(frozen=True)
class BrokerSettings:
    """Where queues are: RabbitMQ, Redis or a database, by the scheme of `url`. `[broker]` is the
    one that lanes use unless they name another."""

    url: address.BrokerUrl | None = unset(
        address.BROKER_URL,
        "As the application has it, percent-encoded: `amqp://USER:PASSWORD@HOST:PORT/VHOST`, "
        "`redis://USER:PASSWORD@HOST:PORT/DATABASE` or `unix:///PATH` (`amqps://` and `rediss://` "
        "for TLS), `mysql://`, `postgresql://` or `sqlite:///PATH`. Symfony's and Celery's forms "
        "work too. The keys below override its parts.",
        means="RabbitMQ at `hosts`",
    )
    env_file: tuple[str, ...] | None = unset(
        k.PATHS,
        "A file of `NAME=value` lines, such as the application's `.env`; or several, one a line, "
        "each continuing the one before. With it, `url` and the other keys of this section may "
        "use `${NAME}`. Workers do not get these variables.",
    )
    layout: str | None = unset(
        k.choice(*REDIS_LAYOUTS),
        "Whose queues these are. Redis needs one of them, and a database one of the first two.",
    )
    prefix: str | None = unset(k.NAME, "Redis: what the application puts before each key.")
    group: str | None = unset(
        k.NAME, "Symfony on Redis: the consumer group.", means="the URL's, or symfony"
    )
    table: str | None = unset(
        k.NAME, "A database's table of messages.", means="messenger_messages, or jobs"
    )
    timezone: str | None = unset(
        k.TIMEZONE, "Symfony before 6.3 on a database: PHP's time zone.", means="UTC"
    )
    redeliver_after: float | None = unset(
        k.INTERVAL,
        "When a message that a worker holds counts as abandoned: Symfony's `redeliver_timeout`, "
        "Celery's `visibility_timeout`, or Laravel's `retry_after` on a database.",
        means="1h, or 90s for Laravel",
    )
    ignore_queues: tuple[str, ...] = setting(
        k.listed(k.NAME),
        "failed*, *failed, *.error",
        "Queues, with `*` and `?`, whose messages may wait without a lane. Status reports all "
        "others that no lane watches. For a queue under another Redis prefix, a pattern may "
        "begin with that prefix.",
    )
    hosts: tuple[address.Host, ...] = setting(
        address.HOSTS,
        "127.0.0.1",
        "RabbitMQ without `url`: each `HOST` or `HOST:PORT`, tried in turn.",
    )
    port: int | None = unset(
        k.integer(1, 65535), "For hosts that name no port.", means="5672, or 5671 with TLS"
    )
    vhost: str | None = unset(k.NAME, "RabbitMQ's, with no percent-decoding.", means="/")
    user: str | None = unset(k.NAME, "The account on the broker.", means="guest on RabbitMQ")
    password: str | None = unset(
        k.SECRET, "Taken as written, quotes included.", means="guest on RabbitMQ"
    )
    password_file: str | None = unset(
        k.PATH, "A file whose first line is the password, or the name of a systemd credential."
    )
    sentinel_master: str | None = unset(
        k.NAME,
        "Redis: the name under which [Sentinel](failover.md#redis-sentinel) watches the primary, "
        "which is Celery's `master_name`. With it, the hosts in `url` are sentinels.",
        means="the URL's",
    )
    sentinel_user: str | None = unset(
        k.NAME, "The account on the sentinels. `user` is for the primary.", means="the URL's"
    )
    sentinel_password: str | None = unset(
        k.SECRET, "The password of the sentinels, taken as written.", means="the URL's"
    )
    tls: bool | None = unset(
        k.BOOLEAN,
        "Connect with TLS. The certificate and the host name are always verified.",
        means="as the URL says",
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
        "RabbitMQ's API, as `http://HOST:15672` or `https://...`, for wildcards in `queues` "
        "and for unacknowledged counts. It uses the broker's login unless the URL has one.",
    )


@dataclass(frozen=True)
class StoreSettings:
    """A tenant. Each task and consumer section runs once in each store."""

    vhost: str | None = unset(
        k.NAME, "Where this store's queues are on RabbitMQ.", means="the broker's"
    )
    database: str | None = unset(
        k.NAME, "Its number on Redis, or its name on an SQL server.", means="the broker's"
    )
    prefix: str | None = unset(k.NAME, "Its prefix on Redis.", means="the broker's")
    table: str | None = unset(k.NAME, "Its table in a database.", means="the broker's")
    broker: str | None = unset(k.NAME, "The NAME of a `[broker:NAME]`.", means="[broker]")
    region: str | None = unset(
        k.NAME, "A name by which `stores` can select several. Workers get it as `QAGENT_REGION`."
    )
    env: k.Env = setting(k.ENV, "", "Variables for this store's workers.")
