import pytest
from hypothesis import given, settings

from qagent.config.load import load
from qagent.config.problems import ConfigError
from qagent.config.settings.broker import Tls
from qagent.config.syntax.redis_url import RedisLogin
from tests.cli.application.support import SECRET, Shop, queues
from tests.config.support import mutations
from tests.support.applications import HERE

REDIS = "QUEUE_CONNECTION=redis"
PREFIX = "Str::slug(env('APP_NAME', 'laravel'), '_').'_database_'"


@pytest.fixture
def shop(tmp_path):
    shop = Shop(tmp_path / "my shop", "laravel")
    (shop.directory / "app/Console/Kernel.php").unlink()  # it sends to any queue that it is told
    return shop


def test_a_new_application(shop):
    (lane,) = shop.init().values()
    assert lane.launch.argv()[:5] == ["php", "artisan", "queue:work", "database", "--queue=default"]
    assert lane.launch.cwd(1) == str(shop.directory)
    assert lane.queues[0].origin.database == f"{shop.directory}/database/database.sqlite"
    assert (lane.least, lane.most, lane.settings.stop_timeout) == (0, 1, 90)
    remark, schedules = shop.remarks.splitlines()[1:]
    assert "Scheduled jobs are commented out" in schedules
    assert "tries and timeouts are Laravel's defaults" in remark
    assert "\n# [notify]\n# to = " in shop.text
    assert set(lane.settings.success_codes) == {0, 12}
    assert "SupplementaryGroups=qagent" in shop.text


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([REDIS], {"address": ("127.0.0.1", 6379), "password": "", "prefix": "shop_database_"}),
        ([REDIS, f"REDIS_PASSWORD='{SECRET}@/#%'"], {"password": f"{SECRET}@/#%"}),
        ([REDIS, "REDIS_PREFIX=", "REDIS_DB=3"], {"prefix": "", "database": 3}),
        ([REDIS, 'APP_NAME="Café & Co-op 2"'], {"prefix": "cafe_co_op_2_database_"}),
        (
            [REDIS, "REDIS_HOST=/run/r.sock", "REDIS_DB=2"],
            {"address": "/run/r.sock", "database": 2},
        ),
        ([REDIS, "REDIS_HOST=::1"], {"address": ("::1", 6379)}),
        (
            [REDIS, f"REDIS_URL=redis://u:{SECRET}@r.test", "REDIS_DB=4"],
            {"address": ("r.test", 6379), "user": "u", "password": SECRET, "database": 4},
        ),
        (
            [REDIS, "REDIS_URL=redis://u@r.test", "REDIS_PORT=7000", f"REDIS_PASSWORD={SECRET}"],
            {"address": ("r.test", 7000), "user": "u", "password": SECRET},
        ),
        ([REDIS, "REDIS_HOST=ssl://r.test"], {"tls": Tls()}),
        (
            ["DB_CONNECTION=mysql", f"DB_PASSWORD={SECRET}", "DB_QUEUE_RETRY_AFTER=600"],
            {"user": "root", "password": SECRET, "database": "forge", "redeliver_after": 600},
        ),
        (["DB_CONNECTION=mysql", "DB_SOCKET=/run/m.sock"], {"socket": "/run/m.sock"}),
        (
            ["DB_CONNECTION=pgsql", f"DATABASE_URL=postgres://u:{SECRET}@db.test/shop"],
            {"engine": "postgresql", "host": ("db.test", 5432), "user": "u", "password": SECRET},
        ),
    ],
)
def test_the_broker_is_the_applications(shop, lines, expected):
    shop.append(".env", *lines)
    broker = shop.broker()
    assert {key: getattr(broker, key) for key in expected} == expected


def test_newer_applications_have_hyphens_in_the_prefix(shop):
    shop.append(".env", REDIS, 'APP_NAME="My_Shop"', "REDIS_HOST=tls://r.test")
    shop.replace("config/database.php", PREFIX, "Str::slug((string) env('APP_NAME')).'-database-'")
    broker = shop.broker()
    assert (broker.prefix, broker.address.name) == ("my-shop-database-", "r.test")
    assert broker.tls


def redis(shop, client, server, options=""):
    shop.append(".env", REDIS, f"PASSWORD={SECRET}", f"GUARD={SECRET}-guard", "FIRST=a")
    shop.write("ca.pem", "-----BEGIN CERTIFICATE-----")
    settings = f"'client' => '{client}', 'default' => [{server}], 'options' => [{options}]"
    shop.write("config/database.php", f"<?php return ['redis' => [{settings}]];")


CA = "['cafile' => base_path('ca.pem')]"
LOGIN = "'username' => 'u', 'password' => env('PASSWORD')"
PREDIS = (
    f"'replication' => 'sentinel', 'service' => 'm', 'parameters' => [{LOGIN}, 'database' => 2]"
)
PHPREDIS = (
    f"'sentinel_service' => 'm', 'sentinel_password' => env('GUARD'), {LOGIN}, 'database' => 2"
)


@pytest.mark.parametrize(
    ("client", "server", "options"),
    [
        ("phpredis", f"'context' => ['stream' => {CA}, 'auth' => ['u', env('PASSWORD')]]", ""),
        ("phpredis", "'password' => ['u', env('PASSWORD')]", f"'context' => ['stream' => {CA}]"),
        ("phpredis", f"'url' => 'rediss://h', {LOGIN}, 'context' => ['ssl' => {CA}]", ""),
        ("predis", f"'scheme' => 'tls', 'ssl' => {CA}", f"'parameters' => [{LOGIN}]"),
    ],
)
def test_a_login_and_tls_are_carried_whole(shop, client, server, options):
    redis(shop, client, server, options)
    broker = shop.broker()
    assert (broker.user, broker.password) == ("u", SECRET)
    assert broker.tls == Tls(f"{shop.directory}/ca.pem")


@pytest.mark.parametrize(
    ("client", "server", "options"),
    [
        (
            "predis",
            "'tcp://'.env('FIRST').':1?timeout=0.1&password='.env('GUARD'), "
            "['host' => 'b', 'port' => 26379, 'password' => env('GUARD')], "
            f"'options' => [{PREDIS}]",
            "",
        ),
        (
            "predis",
            "'options' => [], 'redis://:'.env('GUARD').'@'.env('FIRST').':1', "
            "'tcp://b:26379?password='.env('GUARD')",
            PREDIS,
        ),
        (
            "phpredis-sentinel",
            f"{PHPREDIS}, "
            "'sentinel_hosts' => [['host' => env('FIRST'), 'port' => 1], ['host' => 'b']]",
            "",
        ),
    ],
)
def test_sentinel_is_carried_over(shop, client, server, options):
    redis(shop, client, server, f"'prefix' => 'p:', {options}")
    broker = shop.broker()
    assert str(broker) == 'Redis Sentinel a:1,b:26379 master "m" database 2 prefix "p:"'
    assert (broker.user, broker.password) == ("u", SECRET)
    assert broker.sentinel_login == RedisLogin("", f"{SECRET}-guard")
    assert "${FIRST}:1" in shop.text


@pytest.mark.parametrize(
    ("client", "server", "options", "cause"),
    [
        ("predis", "'tcp://a:1', 'tcp://b:2'", "'replication' => 'predis'", "no single Redis"),
        ("predis", "'tls://a:1'", PREDIS, "differ in TLS"),
        ("predis", "'tcp://a:1?password=x', 'tcp://b:2'", PREDIS, "different logins"),
        ("predis", f"'tcp://a:1?password={SECRET}-2'", PREDIS, "sentinels is in no variable"),
        ("predis", "'a:1'", PREDIS, "is no URL"),
        ("phpredis", f"{PHPREDIS}, 'sentinel_host' => 'a'", "", 'not "phpredis-sentinel"'),
        ("phpredis-sentinel", PHPREDIS, "", "no sentinel_host"),
        ("phpredis", "'context' => ['stream' => ['peer_name' => 'a']]", "", "ssl[peer_name]"),
    ],
)
def test_a_redis_that_is_not_certain_is_not_guessed(shop, client, server, options, cause):
    redis(shop, client, server, options)
    lane = shop.init()["default"]
    assert (lane.least, lane.queues) == (1, ())
    assert cause in shop.remarks


def test_doubling_an_empty_variable_meets_the_limit(shop):
    shop.append(".env", "EMPTY=")
    shop.write("config/database.php", f"<?php $a = env('EMPTY'); {'$a = $a.$a;' * 20} return $a;")
    shop.init()
    assert "over the limit" in shop.remarks


def test_a_tables_prefix_and_schema(shop):
    shop.append(".env", "DB_CONNECTION=pgsql")
    shop.replace("config/database.php", "'prefix' => ''", "'prefix' => 'x_'")
    shop.replace("config/database.php", "'schema' => 'public'", "'search_path' => 'app,public'")
    assert shop.broker().table == "app.x_jobs"


def test_a_database_without_a_name_is_not_watched(shop):
    shop.append(".env", "DB_CONNECTION=mysql", "DB_DATABASE=")
    assert shop.init()["default"].queues == ()
    assert "its database has no name" in shop.remarks


def test_a_password_in_php_is_not_copied(shop):
    shop.append(".env", REDIS)
    shop.replace("config/database.php", "env('REDIS_PASSWORD', null)", f"'{SECRET}'")
    shop.write("broker-password", "from the file")
    assert shop.broker().password == "from the file"
    assert "LoadCredential=broker-password" in shop.remarks


def test_queues_that_the_code_names(shop):
    shop.write(
        "app/Jobs/Report.php",
        """<?php class Report implements ShouldQueue {
            public $queue = 'reports';
            // $this->onQueue('old');
            function f() { Mail::dispatch()->onQueue("{mail}"); Mail::dispatch()->onQueue($q); }
        }""",
    )
    shop.write("app/User.php", "<?php class User { public $connection = 'mysql'; } // Queue")
    shop.write("routes/web.php", "<?php Ping::dispatch()->onConnection('redis');")
    lanes = shop.init()
    assert queues(lanes) == {
        "default": ["default"],
        "reports": ["reports"],
        "mail": ["{mail}"],
        "redis-default": ["default"],
    }
    assert lanes["redis-default"].queues[0].origin.prefix == "shop_database_"
    assert lanes["mail"].queues[0].origin.table == "jobs"


def test_the_wildcard_leaves_out_failures_and_other_connections_queues(shop):
    shop.append(".env", REDIS)
    long = "'long' => ['driver' => 'redis', 'queue' => 'reports', 'retry_after' => 900],"
    shop.replace("config/queue.php", "'connections' => [", f"'connections' => [{long}")
    shop.init()
    assert "queues = *, !failed*, !*failed, !*.error, !reports\n" in shop.text
    assert shop.text.count(" redis --queue={queues} ") == 2


def test_the_notify_section_works_once_its_marks_are_removed(shop):
    shop.init()
    text = shop.text.replace("# [notify]\n# to", "[notify]\nto")
    assert load(str(shop.write("qagent.ini", text)), {}).notify.to


def test_long_jobs_are_not_cut_short(shop):
    shop.append(".env", "DB_QUEUE_RETRY_AFTER=2000")
    lane = shop.init()["default"]
    assert (lane.launch.argv()[-1], lane.settings.stop_timeout) == ("--timeout=1970", 2000)


def horizon(shop, options):
    supervisor = f"['connection' => 'redis', {options}]"
    plans = "'environments' => ['*' => []]"
    shop.write(
        "config/horizon.php", f"<?php return ['defaults' => ['s' => {supervisor}], {plans}];"
    )


def test_several_lanes_get_a_spare_slot(shop):
    shop.append(".env", REDIS)
    shop.init()
    assert (shop.agent.pool_size, shop.agent.spare_slots) == (8, 1)


@pytest.mark.parametrize(
    ("driver", "timeout", "retry_after", "max_hold"),
    [
        ("redis", "null", "90", 15),
        ("redis", "2", "90", 0.5),  # 0 would turn holding off
        ("redis", "null", "150", 30),  # for which init raises the timeout to 120
        ("redis", "300", "90", 22.5),
        ("redis", "0", "90", 22.5),
        ("redis", "300", "null", 15),
        ("redis", "300", "330", None),
        ("sqs", "0", "null", None),
    ],
)
def test_a_hold_ends_long_before_a_job_does(shop, driver, timeout, retry_after, max_hold):
    shop.append(".env", REDIS)
    shop.replace("config/queue.php", "'driver' => 'redis'", f"'driver' => '{driver}'")
    shop.replace("config/queue.php", "(int) env('REDIS_QUEUE_RETRY_AFTER', 90)", retry_after)
    if timeout != "null":
        horizon(shop, f"'timeout' => {timeout}")
    assert shop.init()["default"].settings.max_hold == max_hold


@pytest.mark.parametrize(
    ("value", "warnings"),
    [("0", 1), ("env('BLOCK_FOR')", 1), ("null", 0), ("5", 0), ("0.5", 0), ("Queue::BLOCK", 0)],
)
def test_blocking_for_ever_brings_one_warning(shop, value, warnings):
    shop.append(".env", REDIS, "BLOCK_FOR=0")
    shop.replace("config/queue.php", "'block_for' => null", f"'block_for' => {value}")
    horizon(shop, "'queue' => ['default', 'mail'], 'balance' => 'auto'")
    assert queues(shop.init()) == {"default": ["default"], "mail": ["mail"]}
    assert shop.remarks.count("connection redis: With block_for = 0") == warnings


def test_the_frameworks_own_files_fill_in(shop):
    (shop.directory / "vendor/laravel/framework").mkdir(parents=True)
    (shop.directory / "config").rename(shop.directory / "vendor/laravel/framework/config")
    shop.write(
        "config/queue.php",
        """<?php return ['default' => 'both', 'connections' => [
            'both' => ['driver' => 'failover', 'connections' => ['redis', 'database', 'sync']]
        ]];""",
    )
    assert list(shop.init()) == ["redis-default", "database-default"]


def test_another_environment(shop):
    shop.write(".env.staging", f"{REDIS}\nAPP_NAME=Stage")
    lane = shop.init("staging")["default"]
    assert lane.queues[0].origin.prefix == "stage_database_"
    assert "APP_ENV=staging" in shop.text


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("queue", "'driver' => 'redis'", "'driver' => 'sqs'", "does not read the driver sqs"),
        ("database", PREFIX, "Tenant::prefix()", "only PHP can work out config/database.php:"),
        ("queue", "'connection' => 'default'", "'connection' => 'ring'", "no single Redis server"),
    ],
)
def test_a_queue_that_cannot_be_watched_still_gets_a_worker(shop, name, old, new, cause):
    shop.append(".env", REDIS)
    shop.replace(f"config/{name}.php", old, new)
    lane = shop.init()["default"]
    assert (lane.least, lane.queues) == (1, ())
    assert cause in shop.remarks


@pytest.mark.parametrize(
    ("name", "line", "cause"),
    [
        (".env", "QUEUE_CONNECTION=sync", "Set QUEUE_CONNECTION"),
        (".env", "QUEUE_CONNECTION=reddis", "connection reddis: Left out"),
        (".env", f"DB_PASSWORD='{SECRET}", ".env:20: this is not NAME=value"),
        ("config/queue.php", f"'{SECRET}", "a string or a comment is never closed"),
    ],
)
def test_what_leaves_nothing_to_run_is_refused_with_its_cause(shop, name, line, cause):
    shop.append(name, line)
    with pytest.raises(ConfigError, match=cause) as caught:
        shop.init()
    assert SECRET not in str(caught.value)


@pytest.mark.parametrize("name", ["config/queue.php", "config/database.php"])
def test_any_file_is_refused_or_gives_one_that_loads(shop, name):
    shop.append(".env", REDIS, f"REDIS_PASSWORD={SECRET}")

    @settings(max_examples=100)
    @given(mutations((HERE / "laravel" / name).read_text(), "null", "[]", "=>", "??", "$a", "1.5"))
    def attempt(content):
        shop.write(name, content)
        shop.text = ""
        try:
            assert shop.init()
        except ConfigError as error:
            assert not shop.text, error

    attempt()
