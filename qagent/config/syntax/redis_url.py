"""Redis's URLs, as its own clients, Symfony, Laravel and Celery write them.

No message here quotes its input, which may hold a password.
"""

import re
from dataclasses import dataclass, field

from qagent.config.syntax import kinds
from qagent.config.syntax.address import Host, decode, parse_host, split_url

_TLS_SCHEMES = ("rediss", "valkeys", "tls")
_SOCKET_SCHEMES = ("unix", "redis+socket", "redis+unix")
_REFUSED_SCHEMES = (
    "sentinel",
    "redis+sentinel",
    "rediss+sentinel",
    "redis+cluster",
    "rediscluster",
)
SCHEMES = ("redis", "valkey", *_TLS_SCHEMES, *_SOCKET_SCHEMES, *_REFUSED_SCHEMES)

NO_SENTINEL = "Redis Sentinel, which qagent does not follow; give the address of the master"
NO_CLUSTER = 'Redis Cluster, which qagent does not read; use "source = command"'

# Options by what they stand for.
_KEYS = {
    **dict.fromkeys(("db", "dbindex", "database", "virtual_host"), "database"),
    **dict.fromkeys(("password", "auth", "auth[1]", "auth[pass]"), "password"),
    **dict.fromkeys(("username", "auth[0]", "auth[user]"), "user"),
    **dict.fromkeys(("ssl_ca_certs", "ssl[cafile]"), "ca_file"),
    **dict.fromkeys(("ssl_certfile", "ssl[local_cert]"), "cert_file"),
    **dict.fromkeys(("ssl_keyfile", "ssl[local_pk]"), "key_file"),
    **dict.fromkeys(("ssl_cert_reqs", "ssl_check_hostname"), "verify"),
    **dict.fromkeys(("ssl[verify_peer]", "ssl[verify_peer_name]"), "verify"),
    **{name: name for name in ("tls", "group", "prefix", "redeliver_timeout")},
}
# These tune the application's own connection, or say how it consumes.
_IGNORED = (
    r"\w*timeout|stream|consumer|auto_setup|delete_after_\w+|stream_max_entries|serializer|lazy"
    r"|claim_interval|persistent\w*|retry_\w+|socket_keepalive|health_check_interval|protocol"
    r"|client_name|name|max_connections"
)
_OPTION = re.compile(rf"(?<=[?&])(?:{'|'.join(map(re.escape, _KEYS))})=[^&]*")


@dataclass(frozen=True)
class RedisUrl:
    address: Host | str  # or the path of a socket
    secure: bool
    path: tuple[str, ...]  # a database's number, or Symfony's stream, group and consumer
    user: str | None = field(repr=False)  # to Symfony, a user with no password is the password
    password: str | None = field(repr=False)
    options: dict[str, str] = field(repr=False)  # by the values of _KEYS
    doubts: tuple[str, ...]


def parse(text: str) -> RedisUrl:
    base, mark, query = kinds.unquote(text).partition("?")
    scheme = base.partition(":")[0].lower()
    if "sentinel" in scheme or re.search(r"(^|&)(redis_)?sentinel(_master)?=[^&]", query):
        raise ValueError(f"is for {NO_SENTINEL}")
    if "cluster" in scheme or re.search(r"(^|&)((redis_)?cluster=(1|true)|host(\[|%5B))", query):
        raise ValueError(f"is for {NO_CLUSTER}")
    if re.search(r"[,;]\s*+\w++://", text):
        raise ValueError(f"lists several servers, as for {NO_CLUSTER}, or give one server")
    base = re.sub(r"^unix:/(?!/)", "unix:///", base)
    # An @ in an option's value does not end the login.
    url = split_url(base + _OPTION.sub(lambda each: each[0].replace("@", "%40"), mark + query))
    if not url.scheme:
        raise ValueError("must start with redis://, rediss:// or unix://")
    doubts: list[str] = []
    options = _options(url.query, doubts)
    path = tuple(kinds.NAME.parse(decode(each)) for each in url.path.split("/") if each)
    secure = scheme in _TLS_SCHEMES or options.get("tls", "").lower() in ("1", "true")
    address: Host | str
    if scheme in _SOCKET_SCHEMES or (not url.host and path and not path[0].isdecimal()):
        if url.host or not path:
            raise ValueError("needs the socket's full path, as in unix:///run/redis/redis.sock")
        address, path = "/" + "/".join(path), ()
    else:
        host = parse_host(url.host or "localhost")
        address = Host(host.name, host.port or 6379)
    user = options.get("user", url.user)
    password = options.get("password") if url.password is None else url.password
    return RedisUrl(address, secure, path, user, password, options, tuple(doubts))


def _options(query: str, doubts: list[str]) -> dict[str, str]:
    options = {}
    for number, pair in enumerate(filter(None, query.split("&")), 1):
        name, _, value = pair.partition("=")
        name, value = decode(name), decode(value.replace("+", " "))
        if "\0" in value:
            raise ValueError("has %00 in an option; remove it")
        if _KEYS.get(name) == "verify":
            if re.fullmatch(r"0|false|(\w+_)?none", value.lower()):
                doubts.append(
                    'turns certificate checks off, and qagent never does; name the CA in "ca_file"'
                )
        elif name in _KEYS:
            options[_KEYS[name]] = kinds.SECRET.parse(value)
        elif "ssl" in name or "tls" in name:  # to ignore it might send the password in the clear
            raise ValueError(
                f"option {number} is a TLS setting that qagent does not read; remove it, and use "
                'rediss:// with "ca_file", "cert_file" and "key_file"'
            )
        elif not re.fullmatch(_IGNORED, name):
            doubts.append(f"option {number} is not one that qagent knows, so it is ignored")
    return options
