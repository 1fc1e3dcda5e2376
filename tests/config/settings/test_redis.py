import pytest
from hypothesis import given

from qagent.config import brokers
from qagent.config.syntax import redis_url
from qagent.config.syntax.address import Host
from tests.config.support import TASK, mutations

LOCAL = Host("localhost", 6379)


def section(url, layout="list", more=""):
    return f"[broker]\nurl = {url}\nlayout = {layout}\n{more}\n{TASK}"


@pytest.mark.parametrize(
    ("url", "layout", "fields"),
    [
        ("redis://", "list", {"address": LOCAL, "database": 0, "tls": None, "password": ""}),
        ("valkey://[::1]:7000/3", "rq", {"address": Host("::1", 7000), "database": 3}),
        ("redis://me:p%40ss@localhost", "list", {"user": "me", "password": "p@ss"}),
        ("redis://localhost?password=p@ss&db=2", "list", {"address": LOCAL, "password": "p@ss"}),
        ("redis://:null@localhost", "laravel", {"password": ""}),
        ("redis://:null@localhost", "celery", {"password": "null"}),
        ("unix:///run/r.sock?db=1", "list", {"address": "/run/r.sock", "database": 1}),
        ("redis+socket:///r.sock?virtual_host=4", "celery", {"address": "/r.sock", "database": 4}),
        ("redis:///run/r.sock", "symfony", {"address": "/run/r.sock", "group": "symfony"}),
        ("redis://secret@localhost/messages", "symfony", {"user": "", "password": "secret"}),
        ("redis://localhost/s/g/c?group=x&dbindex=2", "symfony", {"group": "g", "database": 2}),
        ("redis://localhost?auth[0]=me&auth[1]=pw", "symfony", {"user": "me", "password": "pw"}),
        ("redis://localhost?redeliver_timeout=90", "symfony", {"redeliver_after": 90}),
    ],
)
def test_urls_as_applications_have_them(files, url, layout, fields):
    origin = files.lane(section(url, layout)).queues[0].origin
    assert {name: getattr(origin, name) for name in fields} == fields


@pytest.mark.parametrize("url", ["rediss://h", "valkeys://h", "tls://h", "redis://h?tls=1"])
def test_urls_that_ask_for_tls(files, url):
    assert files.lane(section(url)).queues[0].origin.tls


def test_keys_override_the_url_and_the_password_stays_secret(files):
    keys = "user = you\npassword = hunter22\ngroup = mine\nprefix = p:"
    config = files.load(section("redis://me:old@h/s/g", "symfony", keys))
    (lane,) = config.lanes.values()
    origin = lane.queues[0].origin
    assert (origin.user, origin.password, origin.group) == ("you", "hunter22", "mine")
    assert str(origin) == 'Redis h:6379 database 0 prefix "p:"'
    assert "hunter22" not in repr(origin) + config.redact("it is hunter22")


@pytest.mark.parametrize(
    ("url", "layout", "more", "error"),
    [
        ("sentinel://:hunter22@a;sentinel://b", "celery", "", "Redis Sentinel"),
        ("redis://:hunter22@h?sentinel_master=m", "symfony", "", "Redis Sentinel"),
        ("redis://h?redis_cluster=true", "symfony", "", "Redis Cluster"),
        ("redis://:hunter22@a,redis://b", "symfony", "", "several servers"),
        ("redis://:hunter22@h/messages", "laravel", "", 'a stream needs "layout = symfony"'),
        ("redis://h?ssl=hunter22", "list", "", "a TLS setting that qagent does not read"),
        ("redis://h?redeliver_timeout=x", "symfony", "", "number of seconds"),
        ("unix://run/r.sock", "list", "", "full path"),
        ("unix:///r.sock", "list", "tls = yes", "both a Unix socket and TLS"),
        ("rediss://h", "list", "tls = no", "change one"),
        ("redis://h", "rq", "prefix = x", 'does not apply to "layout = rq"'),
        ("redis://h", "list", "vhost = x", '"vhost" does not apply to Redis'),
        ("redis://h", "list", "[store:a]\ndatabase = shop", "is a number on Redis"),
        ("redis://h", "list", "[store:a]\nvhost = a", 'use "database" or "prefix"'),
        ("redis://h", "list", "[task:w]\nqueues = a*\ncommand = true", "name each queue"),
    ],
)
def test_mistakes_are_named_without_the_password(files, url, layout, more, error):
    found = files.error(section(url, layout, more))
    assert error in found
    assert "hunter22" not in found


def test_the_layout_must_be_given(files):
    assert "layout = symfony or laravel" in files.error(f"[broker]\nurl = redis://h\n{TASK}")


def test_a_missing_client_names_its_package(files, monkeypatch):
    monkeypatch.setattr(brokers, "find_spec", lambda name: None)
    assert "apt install python3-redis" in files.error(section("redis://h"))


@pytest.mark.parametrize(
    ("url", "warning"),
    [
        ("redis://h/2", "write ?dbindex=2"),
        ("rediss://h?ssl_cert_reqs=CERT_NONE", "qagent never does"),
        ("redis://h?colour=red", "option 1 is not one that qagent knows"),
    ],
)
def test_doubtful_urls_bring_a_warning(files, url, warning):
    assert [each for each in files.load(section(url, "symfony")).warnings if warning in each]


def test_each_store_has_its_own_database_or_prefix(files):
    stores = "prefix = p\n[store:a]\ndatabase = 5\n[store:b]\nprefix = b"
    lanes = files.load(section("redis://h/1", "laravel", stores)).lanes.values()
    origins = [lane.queues[0].origin for lane in lanes]
    assert [(each.database, each.prefix) for each in origins] == [(5, "p"), (1, "b")]


@given(mutations("rediss://me:hunter22@h:6379/s/g?dbindex=1&auth[1]=hunter22", "%00", "unix:"))
def test_a_damaged_url_is_read_or_refused_without_being_quoted(data):
    try:
        said = " ".join(redis_url.parse(data.decode(errors="replace")).doubts)
    except ValueError as error:
        said = str(error)
    assert "hunter22" not in said
