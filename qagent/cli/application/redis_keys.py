"""The keys of a [broker] on Redis. Its address, logins and TLS are carried whole, or refused."""

from collections.abc import Mapping

from qagent.cli.application import brokers
from qagent.cli.application.project import Keys, Project
from qagent.cli.application.values import Undetermined, joined, template_of
from qagent.config.settings.redis import RedisDatabase
from qagent.config.syntax import redis_url
from qagent.config.syntax.envfile import REFERENCE
from qagent.config.syntax.redis_url import RedisLogin, RedisTarget

_TLS_FILES = {"cafile": "ca_file", "local_cert": "cert_file", "local_pk": "key_file"}


def target_of(url: str, layout: str) -> RedisTarget:
    """Raises Undetermined."""
    try:
        return redis_url.parse(url).target(layout)
    except ValueError as error:
        raise Undetermined(f"its URL {error}") from None


def with_option(url: str, name: str, value: str) -> str:
    mark = "&" if "?" in redis_url.split_list(url)[-1] else "?"
    return joined(url, mark, brokers.encoded(name, "[]"), "=", brokers.encoded(value))


def php_login(parts: Mapping[object, str]) -> RedisLogin:
    """PHP's client takes a list or a map, and a lone item is the password. Raises Undetermined."""
    for user, password in ((None, 0), (0, 1), ("user", "pass")):
        if parts.keys() <= {user, password}:
            return RedisLogin(parts.get(user, ""), parts.get(password, ""))
    raise Undetermined("its login is neither a password, nor a user and a password")


def redis_keys(
    project: Project,
    url: str,
    layout: str,
    login: RedisLogin,
    sentinel_login: RedisLogin,
    ssl: Mapping[str, str],
) -> Keys:
    """Each login, unless empty, overrides the URL's. `ssl` is PHP's. Raises Undetermined."""
    tls: Keys = {}
    for name, value in ssl.items():
        if name not in _TLS_FILES:
            url = with_option(url, f"ssl[{name}]", value)
        elif value:
            path = value if value.startswith("/") else project.path(value)
            tls |= {"tls": "yes", _TLS_FILES[name]: brokers.spelled(project, path)}
    meant = target_of(url, layout)
    for doubt in meant.doubts:
        project.note(f"The address of Redis {doubt}.")
    keys, written = {"url": template_of(url)}, meant
    if not _can_be_named(project, url):
        keys["url"] = ",".join(brokers.split_secret(each)[0] for each in redis_url.split_list(url))
        if (written := target_of(brokers.literal(keys["url"]), layout)).address != meant.address:
            raise Undetermined("its URL cannot be written without a password; move it to .env")
    login, sentinel_login = login or meant.login, sentinel_login or meant.sentinel_login
    if login.user != written.login.user:
        keys["user"] = _user(project, login)
    if login.password != written.login.password:
        keys |= brokers.password_keys(project, login.password)
    if sentinel_login.user != written.sentinel_login.user:
        keys["sentinel_user"] = _user(project, sentinel_login)
    if sentinel_login.password != written.sentinel_login.password:
        if named := brokers.password_keys(project, sentinel_login.password).get("password"):
            keys["sentinel_password"] = named
        elif sentinel_login == login:  # so it may be meant for the primary alone
            project.note('If the sentinels want a password, add "sentinel_password" to the broker.')
        else:
            raise Undetermined("the password of its sentinels is in no variable; move it to .env")
    return keys | tls | {"layout": layout}


def _user(project: Project, login: RedisLogin) -> str:
    if not login.password:  # PHP's client would take the name for one
        raise Undetermined("its login has a user but no password")
    return brokers.spelled(project, login.user or "default")


def _can_be_named(project: Project, url: str) -> bool:
    """Whether its template holds no secret, and means the same to the agent."""
    template = template_of(url)
    secrets = (brokers.split_secret(each)[1] for each in redis_url.split_list(template))
    if REFERENCE.sub("", "".join(secrets)):
        return False
    return brokers.read_template(project, template) == (RedisDatabase, redis_url.parse(url))
