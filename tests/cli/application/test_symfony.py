import pytest
from hypothesis import given, settings

from qagent.config.problems import ConfigError
from qagent.config.settings.broker import Tls
from qagent.config.syntax.redis_url import RedisLogin
from tests.cli.application.support import SECRET, Shop, queues
from tests.config.support import mutations

MESSENGER = "config/packages/messenger.yaml"
DSN = "MESSENGER_TRANSPORT_DSN"
SEVERAL = f"""\
parameters:
  env(HOST): r.test
framework:
  messenger:
    failure_transport: dead
    transports:
      mail: {{dsn: 'redis://%env(HOST)%/mail', options: {{consumer: '%env(NAME)%'}}}}
      orders:
        dsn: amqp://u:{SECRET}@mq.test/shop/orders
        failure_transport: lost
        options: {{queues: {{paid: ~, sent: {{binding_keys: [a]}}}}}}
      slow: doctrine://default?queue_name=slow
      now: sync://
      dead: doctrine://default?queue_name=dead
      lost: doctrine://default?queue_name=lost
"""


@pytest.fixture
def shop(tmp_path):
    shop = Shop(tmp_path / "my shop", "symfony")
    shop.write("broker-password", "from the file")
    return shop


def transport(shop, text):
    shop.write(MESSENGER, f"framework:\n  messenger:\n    transports:\n      async: {text}")


def test_a_new_application(shop):
    lanes = shop.init()
    assert queues(lanes) == {"async": ["default"]}
    lane = lanes["async"]
    assert lane.launch.argv()[:4] == ["php", "bin/console", "messenger:consume", "async"]
    assert lane.queues[0].origin.database == f"{shop.directory}/var/data.db"
    assert lane.settings.repeat_stop
    for part in ("failed: Left out", "APP_ENV is dev", "timezone"):
        assert part in shop.remarks


def test_postgresql_brings_a_note_on_notifications(shop):
    shop.init()
    assert "use_notify" not in shop.remarks
    shop.append(".env", "DATABASE_URL=postgresql://u:p@db.test/shop")
    shop.init()
    assert "use_notify" in shop.remarks


@pytest.mark.parametrize(
    ("text", "max_hold"),
    [
        ("doctrine://default", None),
        ("doctrine://default?redeliver_timeout=120", 30),
        ("doctrine://default?redeliver_timeout=600", None),
        ("{dsn: 'redis://r.test/mail', options: {redeliver_timeout: 60}}", 15),
        ("amqp://mq.test/%2f/mail", None),
        ("amqp://mq.test/%2f/mail?heartbeat=0", None),
        ("amqp://mq.test/%2f/mail?heartbeat=30", 7.5),
        ("{dsn: 'amqp://mq.test/%2f/mail', options: {heartbeat: 60}}", 15),
        ("{dsn: 'amqp://mq.test/%2f/mail', options: {heartbeat: '%env(UNSET)%'}}", None),
    ],
)
def test_a_hold_ends_long_before_a_message_is_handed_out_again(shop, text, max_hold):
    transport(shop, text)
    lane = shop.init()["async"]
    assert lane.settings.max_hold == max_hold
    assert lane.queues


def test_several_transports(shop):
    shop.write(MESSENGER, SEVERAL.replace("\n", "\r\n").encode("utf-8-sig"))
    lanes = shop.init()
    assert queues(lanes) == {"mail": ["mail"], "orders": ["paid", "sent"], "slow": ["slow"]}
    assert lanes["mail"].queues[0].origin.address == ("r.test", 6379)
    assert lanes["orders"].queues[0].origin.vhost == "shop"
    assert lanes["mail"].most == 4
    assert "NAME=mail-{worker_number}" in shop.text
    assert "LoadCredential=orders-password" in shop.remarks


def test_later_env_files_override_and_use_earlier_ones(shop):
    shop.append(".env", f"PASSWORD={SECRET}", "HOST=a.test")
    shop.write(".env.local", "APP_ENV=prod\nHOST=b.test")
    shop.write(".env.prod", "HOST=c.test")
    shop.write(".env.prod.local", f"{DSN}=redis://${{PASSWORD}}@${{HOST}}/jobs")
    shop.write(".env.dev", f"{DSN}=amqp://d.test")
    broker = shop.broker()
    assert (broker.address.name, broker.password) == ("c.test", SECRET)
    assert shop.broker("dev").hosts[0].name == "d.test"


def test_dumped_variables_win(shop):
    shop.write(".env.local.php", f"<?php return array ('{DSN}' => 'redis://{SECRET}@r.test/a',);")
    broker = shop.broker()
    assert (broker.address.name, broker.password) == ("r.test", "from the file")


def test_the_environments_own_yaml_wins(shop):
    shop.append(MESSENGER, "when@prod:\n  framework: {messenger: {transports: {async: 'amqp://'}}}")
    shop.write(
        "config/packages/test/m.yaml", "framework: {messenger: {transports: {t: 'amqp://'}}}"
    )
    assert queues(shop.init("prod")) == {"async": ["messages"]}
    assert queues(shop.init("test")) == {"async": ["default"], "t": ["messages"]}


def test_transports_imported_from_a_bundle(shop):
    shop.write("config/packages/acme.yaml", "imports: [{resource: '@AcmeBundle/config/app.yml'}]")
    assert list(shop.init()) == ["async"]
    assert "its bundle is not in vendor/" in shop.remarks
    shop.write("config/bundles.php", r"<?php return [Acme\Core\AcmeBundle::class => []];")
    shop.write(
        "vendor/composer/autoload_psr4.php",
        r"<?php $v = dirname(__DIR__); return array('Acme\\' => array($v . '/acme'));",
    )
    shop.write("vendor/acme/Core/config/app.yml", "imports: [app.yml, 'more/*.yaml']")
    shop.write(
        "vendor/acme/Core/config/more/a.yaml",
        "framework: {messenger: {transports: {main: 'doctrine://default?queue_name=main'}}}",
    )
    assert queues(shop.init()) == {"main": ["main"], "async": ["default"]}


@pytest.mark.parametrize(
    ("text", "names", "expected"),
    [
        ("amqp://mq.test/%2f/events", ["events"], {"vhost": "/"}),
        ("{dsn: 'amqp://mq.test', options: {exchange: {name: x}}}", ["messages"], {}),
        ("amqp://mq.test?queues[a][binding_keys][]=b", ["a"], {}),
        (
            "{dsn: 'amqp://', options: {host: mq.test, login: u, password: '%env(PASSWORD)%'}}",
            ["messages"],
            {"user": "u", "password": SECRET},
        ),
        ("'amqp://u:%env(PASSWORD)%@mq.test'", ["messages"], {"password": SECRET}),
        (f"amqp://u:{SECRET}&pass=@mq.test", ["messages"], {"password": "from the file"}),
        ("redis://r.test/s/g?dbindex=2", ["s"], {"group": "g", "database": 2}),
        (
            "{dsn: 'redis://r.test', options: {stream: s, group: g, dbindex: 2}}",
            ["s"],
            {"group": "g", "database": 2},
        ),
        (f"redis://r.test?auth={SECRET}&stream=s", ["s"], {"password": "from the file"}),
        (
            f"{{dsn: 'redis://r.test', options: {{auth: [u, {SECRET}]}}}}",
            ["messages"],
            {"user": "u"},
        ),
        ("'%env(default::NONE)%%env(REDIS)%/s'", ["s"], {"password": SECRET}),
        (
            "{dsn: 'doctrine://default?queue_name=a&table_name=t', "
            "options: {queue_name: b, redeliver_timeout: 60}}",
            ["a"],
            {"table": "t", "redeliver_after": 60},
        ),
    ],
)
def test_the_broker_and_queues_are_the_transports(shop, text, names, expected):
    shop.append(".env", f"PASSWORD={SECRET}", f"REDIS=redis://{SECRET}@r.test")
    transport(shop, text)
    assert queues(shop.init()) == {"async": names}
    assert {key: getattr(shop.broker(), key) for key in expected} == expected


@pytest.mark.parametrize(
    ("dsn", "options", "login"),
    [
        (f"redis://r.test?auth[]=u&auth[]={SECRET}", "", ("u", "from the file")),
        ("%env(WITH_AUTH)%", "auth: other", ("u", SECRET)),
        ("redis://r.test", "auth: {user: u, pass: '%env(PASSWORD)%'}", ("u", SECRET)),
        ("redis://r.test", "auth: ['%env(PASSWORD)%']", ("", SECRET)),
        ("redis://old:%env(APP_SECRET)%@r.test", "auth: '%env(PASSWORD)%'", ("default", SECRET)),
    ],
)
def test_a_login_on_redis_is_carried_whole(shop, dsn, options, login):
    shop.append(".env", f"PASSWORD={SECRET}", f"WITH_AUTH=redis://r.test?auth[]=u&auth[]={SECRET}")
    transport(shop, f"{{dsn: '{dsn}', options: {{{options}}}}}")
    broker = shop.broker()
    assert (broker.user, broker.password) == login


def test_the_port_and_tls_among_the_options_are_carried(shop):
    ca = shop.write("ca.pem", "-----BEGIN CERTIFICATE-----")
    both = shop.write("me.pem", "-----BEGIN CERTIFICATE-----\n-----BEGIN PRIVATE KEY-----")
    ssl = "cafile: '%kernel.project_dir%/ca.pem', local_cert: me.pem, local_pk: ~"
    transport(shop, f"{{dsn: 'redis://r.test', options: {{port: 6380, ssl: {{{ssl}}}}}}}")
    broker = shop.broker()
    assert (broker.address, broker.tls) == (("r.test", 6380), Tls(str(ca), str(both)))
    transport(shop, "{dsn: 'redis://r.test', options: {tls: true}}")
    assert shop.broker().tls == Tls()
    assert "certificate checks" not in shop.remarks
    transport(shop, "{dsn: 'redis://r.test', options: {ssl: {verify_peer: false}}}")
    assert shop.broker().tls == Tls()
    assert "turns certificate checks off, and qagent never does" in shop.remarks


@pytest.mark.parametrize(
    ("dsn", "options", "password", "guard"),
    [
        ("%env(HOSTS)%&sentinel_master=m&stream=s", "", "", ""),
        ("%env(HOSTS)%", "redis_sentinel: m, stream: s, auth: '%env(PASSWORD)%'", SECRET, SECRET),
        ("%env(LIST)%", "sentinel: m, auth: '%env(GUARD)%'", SECRET, "guard"),
        (f"redis://{SECRET}@a:1/s,redis://{SECRET}@b:2?sentinel=m", "", "from the file", ""),
        (f"redis:{SECRET}@?host[a:1]&host[b:2]", "sentinel: m, stream: s", "from the file", ""),
        (f"redis:///s?host[a:1]&host[b:2]&sentinel=m&auth={SECRET}", "", "from the file", ""),
    ],
)
def test_sentinel_is_carried_over(shop, dsn, options, password, guard):
    shop.append(".env", f"PASSWORD={SECRET}", "GUARD=guard", "HOSTS=redis:?host[a:1]&host[b:2]")
    shop.append(".env", f"LIST=redis://{SECRET}@a:1/s?timeout=1,redis://b:2")
    transport(shop, f"{{dsn: '{dsn}', options: {{{options}}}}}")
    assert queues(shop.init()) == {"async": ["s"]}
    broker = shop.broker()
    assert str(broker.address) == 'Sentinel a:1,b:2 master "m"'
    assert (broker.password, broker.sentinel_login) == (password, RedisLogin("", guard))
    assert ("If the sentinels want a password" in shop.remarks) == ("auth=" in dsn)


def test_a_database_url_as_symfony_resolves_it(shop):
    shop.append(".env", f"DATABASE_URL=mysql://u:{SECRET}%%40@db.test/shop_%kernel.environment%")
    broker = shop.broker()
    assert (broker.password, broker.database) == (f"{SECRET}@", "shop_dev")
    assert shop.broker("prod").database == "shop_prod"


def test_a_named_connection_in_parts(shop):
    shop.append(".env", f"PASSWORD={SECRET}", f"{DSN}=doctrine://queue")
    shop.write(
        "config/packages/doctrine.yaml",
        "doctrine: {dbal: {connections: {default: {url: 'mysql://other.test/a'}, queue: "
        "{driver: pdo_pgsql, host: db.test, dbname: q, user: u, password: '%env(PASSWORD)%'}}}}",
    )
    broker = shop.broker()
    assert (broker.host, broker.database, broker.password) == (("db.test", 5432), "q", SECRET)


@pytest.mark.parametrize(
    ("text", "most"),
    [
        ("redis://r.test/s", 1),
        ("{dsn: 'redis://r.test/s/g/fixed', options: {consumer: '%env(NAME)%'}}", 1),
        ("'redis://r.test/s/g/%env(MESSENGER_CONSUMER_NAME)%'", 4),
    ],
)
def test_workers_on_redis_never_share_a_name(shop, text, most):
    transport(shop, text)
    assert shop.init()["async"].most == most
    assert ("share a name" in shop.remarks) == (most == 1)
    assert ("NAME=async-{worker_number}" in shop.text) == (most > 1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"sqs://key:{SECRET}@default/q", "does not read sqs://"),
        ("'%env(QUEUE_DSN)%'", "no .env file sets QUEUE_DSN"),
        (f"amqp://u:a/{SECRET}@mq.test", "percent-encode it"),
        (f"amqp://u:%{SECRET}%@mq.test", "no YAML file defines"),
        ("redis://a.test,redis://b.test", "Redis Cluster"),
        ("{dsn: 'redis://r.test', options: {cluster: true}}", "Redis Cluster"),
        ("{dsn: 'rediss://r.test', options: {ssl: {peer_name: a}}}", "ssl[peer_name] is a TLS"),
        (f"{{dsn: 'rediss://r.test', options: {{ssl: {{passphrase: {SECRET}}}}}}}", "passphrase"),
        ("{dsn: 'rediss://r.test', options: {ssl: '%ssl%'}}", "only Symfony can work out"),
        (f"{{dsn: 'redis://r.test', options: {{auth: [a, b, {SECRET}]}}}}", "its login is neither"),
        (f"redis://r.test?auth[0]={SECRET}", "a user but no password"),
        (f"redis://a@r.test?sentinel=m&auth={SECRET}", "its sentinels is in no variable"),
        ("'%env(base64:APP_SECRET)%'", "the processor base64"),
        ("'%a%'\nparameters: {a: '%a%%a%'}", "without end"),
        (
            "!php/const App\\Dsn::QUEUE",
            "only Symfony can work out config/packages/messenger.yaml:4",
        ),
    ],
)
def test_a_queue_that_cannot_be_watched_still_gets_a_worker(shop, text, cause):
    transport(shop, text)
    lane = shop.init()["async"]
    assert (lane.least, lane.queues) == (1, ())
    assert cause in shop.remarks


def test_only_a_broken_file_of_messenger_is_fatal(shop):
    shop.write("config/packages/other.yaml", "parameters:\n  a: %b%")
    assert shop.init()
    assert "Left unread: config/packages/other.yaml:2" in shop.remarks
    transport(shop, f"'{SECRET}")
    with pytest.raises(ConfigError, match="not valid YAML"):
        shop.init()


def test_transports_in_php_are_named_as_the_cause(shop):
    (shop.directory / MESSENGER).rename(shop.directory / "config/packages/messenger.php")
    with pytest.raises(ConfigError, match=r"messenger\.php is not YAML"):
        shop.init()


@pytest.mark.parametrize("dsn", ["redis:/${A}/mail", "amqp://mq.test/${A}/mail"])
def test_a_dsn_that_only_looks_as_if_it_had_a_variable_is_not_watched(shop, dsn):
    shop.write(MESSENGER, f"framework: {{messenger: {{transports: {{mail: '{dsn}'}}}}}}")
    assert not shop.init()["mail"].queues
    assert "only qagent would fill in" in shop.remarks


@settings(max_examples=200)
@given(mutations(SEVERAL.replace(SECRET, "x"), "~", "%env(A)%", "{queue}", "${A}", "- ", "<<: "))
def test_any_file_is_refused_or_gives_one_that_loads(shop, content):
    shop.write(MESSENGER, content)
    shop.text = ""
    try:
        assert shop.init()
    except ConfigError as error:
        assert not shop.text, error
