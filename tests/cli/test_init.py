"""init, check --connect and run, with no edit between them, on the real frameworks."""

import os
import pwd
import subprocess

import pytest

from tests.cli.application.support import Shop
from tests.config.support import Files
from tests.support.agent import QAGENT
from tests.support.applications import HERE, Laravel, Symfony
from tests.support.redis import Redis

PASSWORD = "p@ss/word"
NAMED = """\
framework:
    messenger:
        transports:
            async:
                dsn: '%env(MESSENGER_TRANSPORT_DSN)%'
                options: {consumer: '%env(MESSENGER_CONSUMER_NAME)%'}
        routing:
            'App\\Message\\SendMail': async
"""


def init(*arguments, **options):
    return subprocess.run([*QAGENT, "init", *arguments], capture_output=True, text=True, **options)


def start(agent, shop):
    printed = init(shop.directory)
    assert printed.returncode == 0, printed.stderr
    for secret in ("app-secret", PASSWORD, "p%40ss"):
        assert secret not in printed.stdout + printed.stderr
    agent.ini.write_text(printed.stdout)
    checked = agent.command("check", "--connect")
    assert checked.returncode == 0, checked.stdout + checked.stderr
    agent.start(env={"RESOURCE_AWARE_QUEUE_WORKER_ENABLED": "no"})  # the machine may be short


def drain(agent, shop):
    shop.send("one", "two")
    start(agent, shop)
    agent.wait_for(lambda: shop.words("handled") == ["one", "two"], "both jobs")
    agent.stop()
    assert agent.summary["workers"]["failed"] == 0
    assert "processes" not in agent.ini.read_text()  # so it was the depth that started a worker


@pytest.fixture(scope="module")
def redis():
    with Redis(password=PASSWORD) as server:
        yield server


@pytest.mark.server
@pytest.mark.parametrize("framework", [Laravel, Symfony])
class TestAStockApplicationIsDrained:
    def test_on_a_database(self, agent, tmp_path, framework, database):
        url = None if database.kind == "sqlite" else database.url()
        drain(agent, framework(tmp_path / "shop", url))

    def test_on_redis(self, agent, tmp_path, framework, redis):
        drain(agent, framework(tmp_path / "shop", redis.url(2)))


def test_symfony_is_drained_on_rabbitmq(agent, tmp_path, rabbitmq, vhost):
    drain(agent, Symfony(tmp_path / "shop", f"{rabbitmq.url(vhost)}/messages"))


@pytest.mark.server
def test_symfonys_workers_on_redis_get_names_of_their_own(agent, tmp_path, redis):
    shop = Symfony(tmp_path / "shop", redis.url(3), NAMED, MESSENGER_CONSUMER_NAME="web")
    shop.send("slow1", "slow2")
    start(agent, shop)
    agent.wait_for(lambda: len(shop.words("tries")) >= 2, "two jobs at once")
    shop.release()
    agent.stop()
    assert shop.words("tries") == shop.words("handled") == ["slow1", "slow2"]


@pytest.mark.parametrize("framework", [Laravel, Symfony])
def test_a_file_that_release_0_2_wrote_still_runs(agent, tmp_path, framework):
    shop = framework(tmp_path / "shop")
    shop.send("one")
    text = (HERE.parent / f"fixtures/init-0.2.0-{framework.__name__.lower()}.ini").read_text()
    agent.ini.write_text(text.replace("/srv/shop", str(shop.directory)))
    agent.start(env={"RESOURCE_AWARE_QUEUE_WORKER_ENABLED": "no"})
    agent.wait_for(lambda: shop.words("handled") == ["one"], "the job")
    agent.stop()


@pytest.mark.parametrize("framework", ["laravel", "symfony"])
def test_init_needs_no_php(tmp_path, framework):
    shop = Shop(tmp_path / "shop", framework)
    printed = init(shop.directory, env=os.environ | {"PATH": str(tmp_path)})
    assert (printed.returncode, "command = php " in printed.stdout) == (0, True)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("php artisan migrate", "give a command with artisan queue:work"),
        ("php artisan queue:work 'redis", "cannot be split"),
        ("php artisan queue:work >> log 2>&1", "without variables or redirections"),
        ("php artisan queue:work --queue=$QUEUE", "without variables or redirections"),
    ],
)
def test_a_command_that_is_no_workers_is_refused(tmp_path, command, cause):
    refused = init(tmp_path, "--worker", command)
    assert refused.returncode and cause in refused.stderr


@pytest.mark.parametrize(("name", "cause"), [(".", "has neither"), ("gone", "No such file")])
def test_another_directory_is_refused(tmp_path, name, cause):
    refused = init(tmp_path / name)
    assert (refused.returncode, refused.stdout) == (78, "")
    assert cause in refused.stderr


def test_a_deploys_link_is_kept_and_its_owner_is_named(tmp_path):
    shop = Shop(tmp_path / "releases/7", "laravel")
    if not os.geteuid():
        os.chown(shop.directory, pwd.getpwnam("daemon").pw_uid, -1)
    (link := tmp_path / "current").symlink_to(shop.directory)
    printed = init(".", cwd=link, env=os.environ | {"PWD": str(link)})
    assert f"directory = {link}\n" in printed.stdout
    assert f"User={shop.directory.owner()}\n" in printed.stdout
    assert f"restart_on = {link}\n" in printed.stdout
    one_release = init(shop.directory)
    assert "This is one release" in one_release.stderr
    assert "restart_on" not in one_release.stdout


def test_a_named_application_keeps_its_own_broker_and_lanes_beside_another(tmp_path):
    files = Files(tmp_path)
    for name, options in (("shop", ()), ("blog", ("--name", "blog"))):
        application = Shop(tmp_path / name, "laravel")
        application.append(".env", "QUEUE_CONNECTION=redis", f"APP_NAME={name}")
        files.write(f"qagent.ini.d/{name}.ini", init(application.directory, *options).stdout)
    config = files.load("")
    found = {name: lane.queues[0].origin.prefix for name, lane in config.lanes.items()}
    assert found == {"default": "shop_database_", "blog-default": "blog_database_"}
    assert not any("merged" in each for each in config.warnings)
