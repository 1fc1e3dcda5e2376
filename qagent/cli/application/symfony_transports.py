"""The transports of Symfony Messenger, and where each keeps its queues."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, unquote

from qagent.cli.application import brokers
from qagent.cli.application.project import (
    Keys,
    Project,
)
from qagent.cli.application.redis_keys import php_login, redis_keys, target_of, with_option
from qagent.cli.application.symfony_config import Layers, SymfonyConfig
from qagent.cli.application.values import Undetermined, joined
from qagent.cli.drafts.draft import WORKER_NUMBER, shown
from qagent.config.syntax.redis_url import RedisLogin, SentinelService, split_list

_VARIABLE = re.compile(r"%env\((?:[\w.]*:)*(\w+)\)%")
WITHOUT_QUEUE = ("sync", "in-memory", "test")
_DSN = re.compile(r"([\w+.-]+):(?:(?=\?)|//)(?:[^?]*@)?([^/?]*)([^?]*)\??(.*)", re.DOTALL)
# Those of a transport's options that mean the same in a URL. `auth` and `ssl` are not plain text.
_REDIS_OPTIONS = (
    *("port", "dbindex", "tls", "cluster", "redis_cluster"),
    *("sentinel_master", "redis_sentinel", "sentinel"),
)
SHARED_NAME = (
    "Workers on Redis that share a name take each other's messages. For more than one, add "
    "\"consumer: '%env(MESSENGER_CONSUMER_NAME)%'\" to the transport's options, with no name in "
    "its DSN, and give that variable a value in .env."
)


@dataclass
class Transport:
    name: str
    scheme: str = ""
    queues: list[str] = field(default_factory=list)
    broker: Keys = field(default_factory=dict)
    unwatched: str = ""  # why there is no broker
    name_variable: str = ""  # on Redis, what holds a worker's consumer name
    time_limit: int = 0  # seconds after which a message may be handed out again; 0 if not set

    @property
    def shares_a_name(self) -> bool:
        return self.scheme.startswith(("redis", "valkey")) and not self.name_variable

    def env(self, lane: str) -> Keys:
        return {self.name_variable: f"{lane}-{WORKER_NUMBER}"} if self.name_variable else {}


class Messenger:
    """Raises ConfigError."""

    def __init__(self, project: Project, environment: str | None = None) -> None:
        self.project = project
        self.config = SymfonyConfig(project, environment)
        self._root = self.config.root["framework"]["messenger"]
        self.names = self._root["transports"].names()

    def for_failures(self) -> set[str]:
        """One that messages are routed to, or that passes its own failures on, is at work."""
        places = [self._root, *(self._root["transports"][name] for name in self.names)]
        routing = self._root["routing"]
        routed = [
            item for key in routing.names() for item in routing[key].or_key("senders").items()
        ]
        failures = self._texts([each["failure_transport"] for each in places])
        passing_on = {
            name
            for name, place in zip(self.names, places[1:], strict=True)
            if self._texts([place["failure_transport"]]) - {"", name}
        }
        return (failures | {"failed"}) - self._texts(routed) - passing_on

    def failure_transport(self, name: str) -> str:
        """Of that transport, or else of all. Empty if there is none."""
        for place in (self._root["transports"][name], self._root):
            if found := self._texts([place["failure_transport"]]) - {""}:
                return found.pop()
        return ""

    def schedule_of(self, name: str) -> str:
        """Empty unless the transport's DSN is the Scheduler's."""
        dsn = "".join(self._texts([self._root["transports"][name].or_key("dsn")]))
        return match[1] if (match := re.match(r"schedule://([^/?]+)", dsn)) else ""

    def _texts(self, places: list[Layers]) -> set[str]:
        found = set()
        for place in places:
            with suppress(Undetermined):
                found.add(self.config.text(place))
        return found

    def transport(self, name: str) -> Transport:
        found, place = Transport(name), self._root["transports"][name]
        try:
            in_dsn = _VARIABLE.findall(place.or_key("dsn").written())
            naming = [each for each in in_dsn if "CONSUMER" in each.upper()]
            self.project.overrides |= dict.fromkeys(naming, "consumer")
            dsn = _Dsn(self.config, self.config.text(place.or_key("dsn")), place["options"])
            found.scheme, found.time_limit = dsn.scheme, _time_limit(dsn)
            if dsn.scheme in ("amqp", "amqps"):
                found.queues, found.broker = _amqp(dsn)
            elif dsn.scheme == "doctrine":
                found.queues, found.broker = _doctrine(dsn)
            elif dsn.scheme in ("redis", "rediss", "valkey", "valkeys"):
                if not (dsn.path[2:] or "consumer" in dsn.query):
                    naming = _VARIABLE.findall(place["options"]["consumer"].written())
                found.name_variable = naming[-1] if naming else ""
                found.queues, found.broker = _redis(dsn)
            else:
                kind = f"{shown(dsn.scheme)}://" if dsn.scheme else "its DSN, which is no URL"
                raise Undetermined(f"qagent does not read {kind}")
        except Undetermined as cause:
            found.unwatched = str(cause)
        return found


class _Dsn:
    def __init__(self, config: SymfonyConfig, text: str, options: Layers) -> None:
        self.config, self.text, self.options = config, text, options
        self.scheme = self.host = path = ""
        self.query: dict[str, str] = {}
        for url in split_list(text) if text.startswith(("redis", "valkey")) else [text]:
            if match := _DSN.match(url):
                self.scheme, self.host, path = match[1], match[2], match[3].strip("/") or path
                self.query |= parse_qsl(match[4], keep_blank_values=True)
        self.has_host = bool(self.host) or self.in_query("host")
        self.path = path.split("/") if self.has_host and path else []  # or it is a socket's

    def in_query(self, name: str) -> bool:
        """As one value, a list or a map."""
        return any(each.partition("[")[0] == name for each in self.query)

    def option(self, name: str) -> str:
        """The DSN's query wins over the YAML."""
        return self.query.get(name) or self.config.text(self.options[name])

    def with_options(self, *names: str) -> str:
        """The DSN, with those of the YAML's options that say where the server is."""
        text = self.text
        for name in names:
            if name not in self.query and (value := self.option(name)):
                text = joined(text, "&" if "?" in text else "?", f"{name}=", brokers.encoded(value))
        return text


def _time_limit(dsn: _Dsn) -> int:
    """Messenger has no job timeout. By default it has no heartbeat, and redelivers in an hour."""
    with suppress(Undetermined):
        value = dsn.option("heartbeat" if dsn.scheme.startswith("amqp") else "redeliver_timeout")
        if re.fullmatch(r"[0-9]{1,8}", value):
            return int(value)
    return 0


def _amqp(dsn: _Dsn) -> tuple[list[str], Keys]:
    in_query = (re.match(r"queues\[([^]]+)]", name) for name in dsn.query)
    listed = dsn.options["queues"].last()
    queues = [dsn.config.resolve(name) for name in listed.names()]
    queues += [match[1] for match in in_query if match]
    url = dsn.with_options("host", "port", "vhost", "cacert", "cert", "key", "sasl_method")
    _note_unverified(dsn)
    user = dsn.option("login") or dsn.option("user")
    keys = brokers.from_url(dsn.config.project, url, user, dsn.option("password"))
    if dsn.path[1:] not in ([], ["messages"]) and not unquote(dsn.path[0]).startswith("/"):
        keys["vhost"] = dsn.option("vhost") or unquote(dsn.path[0])  # Celery would read it whole
    # The default queue is named after the exchange in the path, not the one in the options.
    return queues or dsn.path[1:2] or ["messages"], keys


def _note_unverified(dsn: _Dsn) -> None:
    """In the DSN it gets a warning from `check`."""
    with suppress(Undetermined):
        if "verify" in dsn.query or not dsn.options["verify"].written():
            return
        if dsn.option("verify").lower() not in ("", "0", "false"):
            return
    dsn.config.project.note(
        'The option "verify" turns certificate checks off, and qagent never does. If the '
        'broker\'s certificate is not accepted, name its authority in "ca_file".'
    )


def _redis(dsn: _Dsn) -> tuple[list[str], Keys]:
    url = dsn.text
    for name in (*_REDIS_OPTIONS, *(() if dsn.has_host else ("host",))):
        if name not in dsn.query and (value := dsn.option(name)):
            url = with_option(url, name, value)
    target, auth = target_of(url, "symfony"), _redis_login(dsn, "auth")
    login, for_sentinels = auth, RedisLogin()
    if isinstance(target.address, SentinelService):  # as `target` reads an auth in the query
        login, for_sentinels = target.login or auth, _redis_login(dsn, "sentinel_auth") or auth
    keys = redis_keys(dsn.config.project, url, "symfony", login, for_sentinels, _redis_ssl(dsn))
    if not dsn.path[1:] and "group" not in dsn.query and (group := dsn.option("group")):
        keys["group"] = group
    if timeout := dsn.option("redeliver_timeout"):
        keys["redeliver_after"] = f"{timeout}s"
    return dsn.path[:1] or [dsn.option("stream") or "messages"], keys


def _redis_login(dsn: _Dsn, name: str) -> RedisLogin:
    if dsn.in_query(name):
        return RedisLogin()
    place = dsn.options[name].last()
    parts: dict[object, Layers] = {key: place[key] for key in place.names()}
    parts = parts or dict(enumerate(place.items()))
    return php_login({key: dsn.config.text(each) for key, each in parts.items()})


def _redis_ssl(dsn: _Dsn) -> dict[str, str]:
    if dsn.in_query("ssl"):
        return {}
    place = dsn.options["ssl"].last()
    if not place.names() and place.written():
        raise Undetermined(f"only Symfony can work out {place.where}")
    return {name: dsn.config.text(place[name]) for name in place.names() if place[name].written()}


def _doctrine(dsn: _Dsn) -> tuple[list[str], Keys]:
    config, project = dsn.config, dsn.config.project
    dbal = config.root["doctrine"]["dbal"]
    connection = dbal["connections"][dsn.host]
    if dsn.host == (config.text(dbal["default_connection"]) or "default"):
        connection = Layers(dbal.nodes + connection.nodes)

    def get(key: str) -> str:
        return config.text(connection[key])

    if not (url := get("url")):
        if not (name := get("dbname") or get("path")):
            raise Undetermined(f'no YAML file defines the connection "{shown(dsn.host)}"')
        driver = get("driver") or "mysql"
        url = brokers.database_url(driver, get("host"), get("port"), name, get("unix_socket"))
    if match := re.fullmatch(r"[\w-]*sqlite3?:///([^?]*).*", url):  # whose path is not encoded
        url = brokers.database_url("sqlite", "", "", project.path(unquote(match[1])), "")
    keys = brokers.from_url(project, url, get("user"), get("password")) | {"layout": "symfony"}
    if table := dsn.option("table_name"):
        keys["table"] = table
    if timeout := dsn.option("redeliver_timeout"):
        keys["redeliver_after"] = f"{timeout}s"
    if re.match(r"(pdo.)?(postgres|pgsql)", url) and not dsn.option("use_notify"):
        project.note(
            'On PostgreSQL, add "use_notify: false" to the options of each Doctrine transport, or '
            "an idle worker leaves a retry that is due for up to 60 s."
        )
    if project.older_than((6, 3), *(f"symfony/{each}" for each in _PACKAGES)):
        project.note(
            "Before 6.3, Symfony writes times in PHP's zone. Unless that is UTC, give the broker "
            "a \"timezone\"; php -r 'echo date_default_timezone_get();' prints it."
        )
    return [dsn.option("queue_name") or "default"], keys


_PACKAGES = ("doctrine-messenger", "messenger", "symfony", "framework-bundle")
