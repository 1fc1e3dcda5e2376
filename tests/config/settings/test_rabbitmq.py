"""Addresses, vhosts, TLS, and keeping secrets out of all output."""

from urllib.parse import quote

import pytest

from qagent.config.settings.broker import Tls
from qagent.config.settings.rabbitmq import Management
from tests.config.support import TASK

PASSWORD = "p@:/#%;? $x"
CERTIFICATE = "-----BEGIN CERTIFICATE-----\n"
KEY = "-----BEGIN PRIVATE KEY-----\n"


def endpoint(files, keys, environ=None):
    return files.load(f"[broker]\n{keys}\n{TASK}", environ).lanes["q"].queues[0].origin


def shows_part_of(secret, text):
    return any(secret[at : at + 3] in text for at in range(len(secret) - 2))


@pytest.mark.parametrize(
    "keys",
    [
        f"password = {PASSWORD}",
        f"url = amqp://u:{quote(PASSWORD, safe='')}@h/",
        "password_file = ./secret",
        "password_file = credential",
    ],
)
def test_an_awkward_password_arrives_whole_and_is_never_shown(files, keys):
    files.write("secret", f"\ufeff{PASSWORD}\r\n")
    credentials = files.write("credentials/credential", PASSWORD).parent
    config = files.load(f"[broker]\n{keys}\n{TASK}", {"CREDENTIALS_DIRECTORY": str(credentials)})
    assert config.lanes["q"].queues[0].origin.password == PASSWORD
    assert not shows_part_of(PASSWORD, repr(config))
    assert config.redact(f"a {PASSWORD} b {quote(PASSWORD, safe='')}") == "a *** b ***"


@pytest.mark.parametrize("secret", [PASSWORD, "Zx9/Qw7#Lk", "Zx9Qw7=Lk5"])
@pytest.mark.parametrize(
    "keys",
    [
        "url = amqp://u:{} @h/",
        "url = amqp://u:{}",
        "url = u:{}@h",
        "management_url = http://u:{}%@h/",
        "hosts = u:{}@h",
        "port = {}",
        "password_file = {}",
        "pasword = {}",
        "password {}",
        "password =\n{}",
        "password = {}\npassword = x",
        "user = u\n  {}",
        "[task:x]\nqueues = q2\ncommand = w '{}",
        "[store:x]\nenv = A B={}",
    ],
)
def test_no_error_shows_a_misplaced_password(files, keys, secret):
    errors = "\n".join(files.errors(f"[broker]\n{keys.format(secret)}\n", running=True))
    assert not shows_part_of(secret.lower(), errors.lower())


def test_a_raw_password_in_a_url_is_refused_with_the_remedy(files):
    error = files.error(f"[broker]\nurl = amqp://u:{PASSWORD}@h/")
    assert "percent-encode" in error
    assert not shows_part_of(PASSWORD, error)


def test_secrets_of_workers_are_hidden_and_ordinary_values_are_not(files):
    files.write("app.env", 'SIGNING_KEY="line-one\nline-two"')
    config = files.load(
        "[task:t]\nqueues = q\nenv_file = app.env\n"
        "command = w --password hunter2 --api-key=abcd --routing-key=mail\n"
        "env = DB_PASSWORD=sesame\n  ROUTING_KEY=orders\n  USE_TOKEN=true\n"
    )
    hidden, shown = "hunter2 abcd sesame line-two", "mail orders true"
    assert config.redact(f"{hidden} {shown}") == f"*** *** *** *** {shown}"


@pytest.mark.parametrize(
    ("keys", "vhost"),
    [
        *((f"url = amqp://h{path}", "/") for path in ("", "/", "/%2F", "/%2f", "//")),
        ("url = amqp://h/%2Fshop", "/shop"),
        ("url = amqp://h//shop", "/shop"),
        ("url = amqp://h/shop", "shop"),
        ("url = amqp://h/%252F", "%2F"),
        *((f"vhost = {name}", name) for name in ("/", "/shop", "shop", "%2F")),
        ("url = amqp://h/a\nvhost = b", "b"),
    ],
)
def test_a_vhost_is_decoded_once(files, keys, vhost):
    assert endpoint(files, keys).vhost == vhost


def test_one_queue_name_in_several_vhosts_is_several_queues(files):
    stores = "[store:A]\nvhost = /\n[store:B]\nvhost = /shop\n[store:C]\nvhost = shop\n"
    queues = {lane.queues[0] for lane in files.load(stores + TASK).lanes.values()}
    assert sorted(queue.origin.vhost for queue in queues) == ["/", "/shop", "shop"]


@pytest.mark.parametrize(
    ("keys", "hosts", "tls"),
    [
        ("hosts = a, b:1, [::1]\nport = 2", [("a", 2), ("b", 1), ("::1", 2)], None),
        ("url = amqp://h", [("h", 5672)], None),
        ("url = amqps://h", [("h", 5671)], Tls()),
        ("hosts = h\ntls = yes", [("h", 5671)], Tls()),
    ],
)
def test_ports_follow_tls(files, keys, hosts, tls):
    found = endpoint(files, keys)
    assert (list(found.hosts), found.tls) == (hosts, tls)


def test_tls_files_may_be_paths_or_credentials(files):
    ca, cert = files.write("ca.pem", CERTIFICATE), files.write("tls/me.pem", CERTIFICATE)
    key = files.write("credentials/key", KEY)
    keys = "tls = yes\nca_file = ca.pem\ncert_file = tls/me.pem\nkey_file = key"
    found = endpoint(files, keys, {"CREDENTIALS_DIRECTORY": str(key.parent)})
    assert found.tls == Tls(str(ca), str(cert), str(key))


def test_the_api_takes_the_brokers_login_and_authority(files):
    ca = files.write("ca.pem", CERTIFICATE)
    keys = "url = amqp://u:pw@h\nca_file = ca.pem\nmanagement_url = https://h/mq/api/"
    found = endpoint(files, keys)
    assert found.tls is None
    assert found.management == Management("https", "h", 443, "/mq", "u", "pw", Tls(str(ca)))
    own = endpoint(files, "management_url = http://m:m%40@h:15672/#/queues").management
    assert own == Management("http", "h", 15672, "", "m", "m@")


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ("management_url = http://h/?a=b", "no ?options"),
        ("url = amqp://h/ # main", "no trailing comment"),
        ("url = sqs://h", "amqp:// for RabbitMQ"),
        ("url = amqp://h\nhosts = a", 'both "url" and "hosts"'),
        ("url = amqps://h\ntls = no", "change one"),
        ("ca_file = ./cert", "but no TLS"),
        ("tls = yes\nca_file = ./absent", "no such file"),
        ("tls = yes\nca_file = ./key", "no PEM certificate"),
        ("tls = yes\ncert_file = ./cert", "no PEM private key"),
        ("tls = yes\nkey_file = ./key", 'without "cert_file"'),
        ("tls = yes\ncert_file = ./cert\nkey_file = ./locked", "has a passphrase"),
    ],
)
def test_a_wrong_broker_is_refused(files, keys, remedy):
    files.write("cert", CERTIFICATE)
    files.write("key", KEY)
    files.write("locked", KEY.replace("BEGIN", "BEGIN ENCRYPTED"))
    assert remedy in files.error(f"[broker]\n{keys}")


def test_a_credential_that_only_the_service_has_stops_only_a_run(files):
    text, environ = f"[broker]\npassword_file = amqp\n{TASK}", {"CREDENTIALS_DIRECTORY": "/none"}
    assert "LoadCredential" in files.load(text, environ).warnings[0]
    assert "LoadCredential" in files.error(text, environ, running=True)
