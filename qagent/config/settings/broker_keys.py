"""The settings of broker and store sections."""

from dataclasses import dataclass

from qagent.config.settings.declare import setting, unset
from qagent.config.settings.redis_layouts import REDIS_LAYOUTS
from qagent.config.syntax import address
from qagent.config.syntax import kinds as k


@dataclass(frozen=True)
class BrokerSettings:
    """Where the queues are. The scheme of `url` selects RabbitMQ, Redis or a database. Lanes use
    `[broker]`, unless they name a `[broker:NAME]`."""

    url: address.BrokerUrl | None = unset(
        address.BROKER_URL,
        "The broker's address, as in the application, and percent-encoded: "
        "`amqp://USER:PASSWORD@HOST:PORT/VHOST`, `redis://USER:PASSWORD@HOST:PORT/DATABASE` or "
        "`unix:///PATH` (`amqps://` and `rediss://` for TLS), `mysql://`, `postgresql://` or "
        "`sqlite:///PATH`. Symfony's and Celery's forms work too. The keys below override its "
        "parts.",
        means="RabbitMQ at `hosts`",
    )
    env_file: tuple[str, ...] | None = unset(
        k.PATHS,
        "A file of `NAME=value` lines, such as the application's `.env`. With it, the keys of "
        "this section may use `${NAME}`. For several files, write one on each line; later ones "
        "override earlier ones. Workers do not get these variables.",
    )
    layout: str | None = unset(
        k.choice(*REDIS_LAYOUTS),
        "The framework that writes the queues. It is required for Redis. A database requires "
        "`laravel` or `symfony`.",
    )
    prefix: str | None = unset(
        k.NAME, "Redis: the prefix that the application puts before each key."
    )
    group: str | None = unset(
        k.NAME, "Symfony on Redis: the consumer group.", means="the URL's, or symfony"
    )
    table: str | None = unset(
        k.NAME, "Databases: the table of messages.", means="messenger_messages, or jobs"
    )
    timezone: str | None = unset(
        k.TIMEZONE, "Symfony before 6.3 on a database: PHP's time zone.", means="UTC"
    )
    redeliver_after: float | None = unset(
        k.INTERVAL,
        "A message that a worker took this long ago, and has not finished, counts as waiting "
        "again. Set it to Symfony's `redeliver_timeout`, Celery's `visibility_timeout`, or "
        "Laravel's `retry_after` on a database.",
        means="1h, or 90s for Laravel",
    )
    ignore_queues: tuple[str, ...] = setting(
        k.listed(k.NAME),
        "failed*, *failed, *.error",
        "Status reports each queue that has messages but no lane, except these. Names may use `*` "
        "and `?`. For a queue under another Redis prefix, begin the pattern with that prefix.",
    )
    hosts: tuple[address.Host, ...] = setting(
        address.HOSTS,
        "127.0.0.1",
        "RabbitMQ without `url`: a list of `HOST` or `HOST:PORT`, which are tried in order.",
    )
    port: int | None = unset(
        k.integer(1, 65535),
        "The port for hosts that are given without one.",
        means="5672, or 5671 with TLS",
    )
    vhost: str | None = unset(
        k.NAME, "RabbitMQ: the vhost, as plain text and not percent-encoded.", means="/"
    )
    user: str | None = unset(k.NAME, "The account on the broker.", means="guest on RabbitMQ")
    password: str | None = unset(
        k.SECRET,
        "The account's password. It is taken as written, so quotes would be part of it.",
        means="guest on RabbitMQ",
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
        "The certificate authorities to trust, in PEM, for the broker and its API. This, "
        "`cert_file` and `key_file` may also be the name of a systemd credential.",
        means="the system's",
    )
    cert_file: str | None = unset(k.PATH, "A client certificate, in PEM.")
    key_file: str | None = unset(
        k.PATH, "The private key of `cert_file`, with no passphrase.", means="in cert_file"
    )
    management_url: address.Url | None = unset(
        address.HTTP_URL,
        "RabbitMQ's management API, as `http://HOST:15672` or `https://...`. It is needed for "
        "wildcards in `queues` and for counts of unacknowledged messages. It uses the broker's "
        "login, unless this URL has one.",
    )


@dataclass(frozen=True)
class StoreSettings:
    """A tenant, such as one country's shop. Each task, consumer and schedule runs in each store."""

    vhost: str | None = unset(
        k.NAME, "RabbitMQ: the vhost of this store's queues.", means="the broker's"
    )
    database: str | None = unset(
        k.NAME,
        "This store's database: a number on Redis, or a name on an SQL server.",
        means="the broker's",
    )
    prefix: str | None = unset(k.NAME, "Redis: this store's key prefix.", means="the broker's")
    table: str | None = unset(k.NAME, "Databases: this store's table.", means="the broker's")
    broker: str | None = unset(k.NAME, "The NAME of a `[broker:NAME]`.", means="[broker]")
    region: str | None = unset(
        k.NAME,
        "A name for a group of stores, which a section's `stores` can use. Workers get it as "
        "`QAGENT_REGION`.",
    )
    env: k.Env = setting(k.ENV, "", "Variables for this store's workers.")
