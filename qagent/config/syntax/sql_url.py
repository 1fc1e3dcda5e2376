"""The URLs of databases, as Doctrine and Laravel write them.

No message here quotes its input, which may hold a password.
"""

import re
from dataclasses import dataclass, field

from qagent.config.syntax import kinds
from qagent.config.syntax.address import Host, decode, parse_host, split_url

ENGINES = {
    **dict.fromkeys(("mysql", "mysql2", "mysqli", "mariadb", "pdo-mysql", "pdo_mysql"), "mysql"),
    **dict.fromkeys(("postgresql", "postgres", "pgsql", "pdo-pgsql", "pdo_pgsql"), "postgresql"),
    **dict.fromkeys(("sqlite", "sqlite3", "pdo-sqlite", "pdo_sqlite"), "sqlite"),
}
PORTS = {"mysql": 3306, "postgresql": 5432}

# Options by what they stand for.
_KEYS = {
    **dict.fromkeys(("dbname", "database"), "database"),
    **dict.fromkeys(("user", "username"), "user"),
    **dict.fromkeys(("host", "unix_socket"), "host"),
    **dict.fromkeys(("sslmode", "ssl-mode", "ssl_mode"), "sslmode"),
    **dict.fromkeys(("sslrootcert", "ssl_ca", "ssl-ca"), "ca_file"),
    **dict.fromkeys(("sslcert", "ssl_cert", "ssl-cert"), "cert_file"),
    **dict.fromkeys(("sslkey", "ssl_key", "ssl-key"), "key_file"),
    **{name: name for name in ("password", "port")},
}
# These tune the application's own connection.
_IGNORED = r"server_?version|charset|collation|application_name|persistent|\w*timeout|strict"
_UNVERIFIED = ("require", "required", "verify-ca")
_VERIFIED = ("verify-full", "verify-identity")
_OPTIONAL = ("", "disable", "disabled", "allow", "prefer", "preferred")
_OPTION = re.compile(rf"(?<=[?&])(?:{'|'.join(_KEYS)})=[^&]*")


@dataclass(frozen=True)
class SqlUrl:
    engine: str  # a value of ENGINES
    database: str  # SQLite's path, which may be relative or hold Symfony's %parameters%
    host: Host | None = None
    socket: str = ""  # MySQL's file, or the directory of PostgreSQL's
    secure: bool = False
    user: str = ""
    password: str = field(default="", repr=False)
    tls_files: tuple[tuple[str, str], ...] = ()
    doubts: tuple[str, ...] = ()


def parse(text: str) -> SqlUrl:
    base, mark, query = kinds.unquote(text).partition("?")
    scheme, _, rest = base.partition(":")
    engine = ENGINES[scheme.lower()]
    if engine == "sqlite":
        return SqlUrl(engine, _file(rest))
    # An @ in an option's value does not end the login.
    url = split_url(base + _OPTION.sub(lambda each: each[0].replace("@", "%40"), mark + query))
    if not url.scheme:
        raise ValueError(f"must start with {engine}://")
    doubts: list[str] = []
    options = _options(url.query, doubts)
    places = [place for place in (options.get("host"), decode(url.host)) if place]
    socket = kinds.PATH.parse(places[0]) if places and places[0].startswith("/") else ""
    host = parse_host(next((each for each in places if not each.startswith("/")), "localhost"))
    port = parse_host(f"localhost:{options.get('port') or host.port or PORTS[engine]}").port
    database = options.get("database") or decode(url.path)
    files = tuple((key, name) for key, name in options.items() if key.endswith("_file") and name)
    return SqlUrl(
        engine,
        database and kinds.NAME.parse(database),
        Host(host.name, port),
        socket,
        _secure(options.get("sslmode", ""), bool(files), doubts),
        kinds.NAME.parse(user) if (user := options.get("user") or url.user) else "",
        options.get("password") or url.password or "",
        tuple(each for each in files if each != ("ca_file", "system")),
        tuple(doubts),
    )


def _file(rest: str) -> str:
    path = re.fullmatch(r"//(?:localhost)?/(.+)|(/[^/].*)", rest)
    if ":memory:" in rest:
        raise ValueError("names a database in memory, which no other process can read; use a file")
    if not path:
        raise ValueError("needs the file's path, as in sqlite:////srv/app/database.sqlite")
    return kinds.PATH.parse(decode(path[1] or path[2]))


def _secure(mode: str, has_files: bool, doubts: list[str]) -> bool:
    mode = mode.lower().replace("_", "-")
    if mode not in (*_OPTIONAL, *_UNVERIFIED, *_VERIFIED):
        raise ValueError("has an sslmode that is not known; use verify-full, or remove it")
    if mode in _UNVERIFIED:
        doubts.append(
            "asks for TLS without all its checks, and qagent always makes them; "
            'if the server is refused, name its CA in "ca_file"'
        )
    return mode not in _OPTIONAL or (has_files and not mode.startswith("disable"))


def _options(query: str, doubts: list[str]) -> dict[str, str]:
    options = {}
    for number, pair in enumerate(filter(None, query.split("&")), 1):
        name, _, value = pair.partition("=")
        name, value = decode(name).lower(), decode(value.replace("+", " "))
        if "\0" in value:
            raise ValueError("has %00 in an option; remove it")
        if name in _KEYS:
            options[_KEYS[name]] = value
        elif re.search("ssl|tls|driveroptions", name):  # ignored, it might leave TLS off
            raise ValueError(
                f"option {number} may be a TLS setting, and qagent does not read it; remove it, "
                'and use "tls", "ca_file", "cert_file" and "key_file"'
            )
        elif not re.fullmatch(_IGNORED, name):
            doubts.append(f"option {number} is not one that qagent knows, so it is ignored")
    return options
