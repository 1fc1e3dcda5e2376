"""`init --ask`, on the real frameworks. Root gives each application to another account."""

import os
import pwd
import shutil
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

from qagent.cli.application.asking import process
from qagent.cli.application.configuration import draft_for
from qagent.config.problems import ConfigError
from tests.cli.application.support import SECRET, Shop, queues
from tests.config.support import Files
from tests.support.agent import QAGENT, is_alive
from tests.support.applications import Laravel, Symfony
from tests.support.waiting import wait_for

OWNER = pwd.getpwuid(os.geteuid()) if os.geteuid() else pwd.getpwnam("daemon")

BUNDLE = r"""<?php
namespace App\Doctrine;

use Symfony\Component\DependencyInjection\ContainerBuilder;

final class SearchBundle extends \Symfony\Component\HttpKernel\Bundle\Bundle
{
    public function build(ContainerBuilder $container): void
    {
        $container->prependExtensionConfig('framework', ['messenger' => ['transports' => [
            'search' => 'doctrine://default?queue_name=search-'.posix_geteuid(),
        ]]]);
    }
}
"""
IN_PHP = f"""<?php
return function (Symfony\\Component\\DependencyInjection\\Loader\\Configurator\\ContainerConfigurator $c) {{
    $c->parameters()->set('stream', 'video');
    $c->extension('framework', ['messenger' => ['transports' => [
        'from-env' => ['dsn' => '%env(ORDERS_DSN)%', 'options' => ['queues' => ['paid' => null]]],
        'written' => 'redis://{SECRET}@redis.test/%stream%',
        'encoded' => '%env(base64:ENCODED_DSN)%',
    ]]]);
}};
"""  # noqa: E501
TASKS = """\
services:
    news: {class: stdClass, tags: [{name: scheduler.task, schedule: news}, scheduler.task]}
when@dev:
    services:
        trial: {class: stdClass, tags: [{name: scheduler.task, schedule: trial}]}
"""
CHAIN = """\
framework:
    messenger:
        transports:
            async: {dsn: 'doctrine://default', failure_transport: failed}
            failed: {dsn: 'doctrine://default?queue_name=failed', failure_transport: dead}
            dead: 'doctrine://default?queue_name=dead'
"""


@pytest.fixture
def files():
    """Where the owner can reach, unlike in pytest's directory."""
    with tempfile.TemporaryDirectory(dir="/tmp") as directory:
        os.chmod(directory, 0o755)
        yield Files(Path(directory))


def hand_over(directory):
    for path in (directory, *directory.rglob("*")):
        os.chown(path, OWNER.pw_uid, OWNER.pw_gid)


def state_of(directory):
    stats = ((path, path.stat()) for path in (directory, *directory.rglob("*")))
    return {path: (stat.st_uid, stat.st_mtime_ns) for path, stat in stats}


def ask(files, directory, *options):
    """What is printed, and the lanes that the agent reads from it."""
    hand_over(directory)
    before = state_of(directory)
    argv = [*QAGENT, "init", "--ask", directory, *options]
    done = subprocess.run(argv, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert SECRET not in done.stdout + done.stderr
    assert "--ask" not in done.stdout
    assert state_of(directory) == before
    for name in (line[16:] for line in done.stdout.splitlines() if line[:16] == "password_file = "):
        files.write(name, "from the file")
    return done.stdout, files.load(done.stdout).lanes


def refusal(directory):
    with pytest.raises(ConfigError) as refused:
        draft_for(str(directory), asking=True)
    return str(refused.value)


def test_symfony_tells_the_schedules_that_its_services_have_in_this_environment(files):
    Symfony(shop := files.directory / "shop")
    files.write("shop/config/packages/tasks.yaml", TASKS)
    text, lanes = ask(files, shop, "--schedules")
    assert list(lanes) == ["async", "scheduler_news", "scheduler_default"]
    assert "[consumer:scheduler_news]\ncommand = php bin/console messenger:consume sch" in text


def test_symfony_tells_the_transports_of_bundles_and_of_php(files):
    encoded = "YW1xcDovL3U6aHVudGVyMkBlbmNvZGVkLnRlc3QvJTJmL21haWw="  # holds SECRET
    variables = {"ORDERS_DSN": f"amqp://u:{SECRET}@mq.test/%2f/orders", "ENCODED_DSN": encoded}
    Symfony(files.directory / "releases/7", **variables)
    (shop := files.directory / "current").symlink_to("releases/7")
    files.write("current/src/Doctrine/SearchBundle.php", BUNDLE)
    files.write("current/config/messenger.php", IN_PHP)
    files.write("current/config/packages/more.yaml", "imports: [{resource: ../messenger.php}]")
    bundles = shop / "config/bundles.php"
    listed = r"App\Doctrine\SearchBundle::class => ['prod' => true]];"
    bundles.write_text(bundles.read_text().replace("];\n", listed))

    plain = draft_for(str(shop)).text()
    assert "search" not in plain
    assert 'its transports are left out. Try "qagent init --ask"' in plain
    assert 'A bundle may add transports that only "qagent init --ask" finds' in plain

    text, lanes = ask(files, shop)
    assert queues(lanes) == {
        "search": [f"search-{OWNER.pw_uid}"],  # so it ran as the owner
        "async": ["default"],
        "from-env": ["paid"],
        "written": ["video"],
        "encoded": ["mail"],
    }
    assert "url = ${ORDERS_DSN}\n" in text
    assert "url = amqp://u:@encoded.test/%2f/mail\npassword_file = " in text
    assert "url = redis://redis.test/video\npassword_file = " in text
    assert "releases/7" not in text

    shutil.rmtree(shop / "var/cache")  # and none is made
    assert "search" not in ask(files, shop, "--env", "dev")[1]


def settings(text):
    return [line for line in text.splitlines() if not line.startswith("#")]


@pytest.mark.parametrize("framework", [Laravel, Symfony])
def test_a_stock_application_gets_the_same_file_either_way(files, framework):
    shop = framework(files.directory / "shop")
    env = ".env" if framework is Laravel else ".env.local"
    with open(shop.directory / env, "a") as file:
        print(f"REDIS_URL=redis://:{SECRET}@redis.test/1\nQUEUE_CONNECTION=redis", file=file)
        print(f"DATABASE_URL=mysql://shop:{SECRET}%%40@db.test/shop", file=file)
    text, _ = ask(files, shop.directory)
    assert "url = ${" in text
    assert settings(text) == settings(draft_for(str(shop.directory)).text())


def test_laravel_tells_what_only_php_can_work_out(files):
    Laravel(files.directory / "releases/7", VAULTED=SECRET, QUEUE_CONNECTION="redis")
    (shop := files.directory / "current").symlink_to("releases/7")
    for cache in shop.glob("bootstrap/cache/*"):
        cache.unlink()  # and none is made
    files.write(
        "current/config/database.php",
        """<?php
        $server = fn ($name) => ['host' => 'redis.test', 'password' => env(strtoupper($name))];
        return [
            'default' => 'own',
            'connections' => ['own' => ['driver' => 'sqlite', 'database' => realpath('artisan')]],
            'redis' => [
                'options' => ['prefix' => sprintf('user%d:', posix_geteuid())],
                'default' => $server('vaulted'),
            ],
        ];""",
    )
    assert 'Try "qagent init --ask"' in draft_for(str(shop)).text()
    text, lanes = ask(files, shop)
    assert lanes["default"].queues[0].origin.prefix == f"user{OWNER.pw_uid}:"
    assert "password = ${VAULTED}\n" in text

    env = shop / ".env"
    env.write_text(env.read_text() + f"MAIL_PASSWORD={SECRET}\n")  # which of the two is not known
    assert "password_file = " in ask(files, shop)[0]

    env.write_text(env.read_text() + "QUEUE_CONNECTION=database\n")
    assert f"url = sqlite:///{shop}/artisan\n" in ask(files, shop)[0]


def test_laravels_authority_for_mysql_is_kept(files):
    shop = Laravel(files.directory / "shop")
    authority = shutil.copy("/etc/ssl/openssl.cnf", files.directory)
    files.write(
        "shop/config/database.php",
        f"""<?php return ['default' => 'own', 'connections' => ['own' => [
            'driver' => 'mysql', 'host' => 'db.test', 'database' => 'shop',
            'options' => [@constant('PDO::MYSQL_ATTR_SSL_CA') => '{authority}'],
        ]]];""",
    )
    hand_over(shop.directory)
    assert f"ca_file = {authority}\n" in draft_for(str(shop.directory), asking=True).text()


@pytest.mark.parametrize("asking", [False, True])
def test_only_the_last_of_a_chain_of_failure_transports_is_left_out(files, asking):
    shop = Shop(files.directory / "shop", "symfony")
    shop.write("config/packages/messenger.yaml", CHAIN)
    shop.write("vendor/timed.php", "")
    lanes = ask(files, shop.directory)[1] if asking else shop.init()
    assert queues(lanes) == {"async": ["default"], "failed": ["failed"]}


def broken(files, code):
    files.write("shop/artisan", "")
    files.write("shop/vendor/autoload.php", f"<?php {code}")
    hand_over(files.directory / "shop")
    return files.directory / "shop"


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (f"throw new PDOException('{SECRET}');", "failed with PDOException at /tmp/"),
        (f"echo '{SECRET}'; fwrite(STDERR, '{SECRET}'); exit(3);", "status 3 and no answer"),
    ],
    ids=["throws", "exits"],
)
def test_a_failure_is_told_without_the_applications_words(files, capfd, code, cause):
    message = refusal(broken(files, code))
    assert cause in message
    assert f"sudo -u {OWNER.pw_name} php {files.directory}/shop/artisan list" in message
    assert SECRET not in message + "".join(capfd.readouterr())


def test_an_application_that_hangs_is_ended(files, monkeypatch):
    monkeypatch.setattr(process, "DEADLINE", 0.5)
    assert "gave no answer in 0.5s" in refusal(broken(files, "sleep(600);"))
    assert "php" not in [child.name()[:3] for child in psutil.Process().children()]


def test_what_it_starts_and_its_caches_go_with_it(files):
    code = "exec('sleep 600 >/dev/null & echo $! $HOME >child'); exit;"
    refusal(shop := broken(files, code))
    pid, scratch = (shop / "child").read_text().split()
    wait_for(lambda: not is_alive(int(pid)), "its child to end")
    assert not os.path.exists(scratch)


def test_an_application_of_roots_is_not_run(files, monkeypatch):
    shop = broken(files, "touch('ran');")
    real = os.stat
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.setattr(
        os, "stat", lambda *a, **k: os.stat_result((*real(*a, **k)[:4], 0, *real(*a, **k)[5:]))
    )
    assert "never runs it as root" in refusal(shop)
    assert not (shop / "ran").exists()


def test_another_accounts_application_needs_sudo(files, monkeypatch):
    shop = broken(files, "")
    monkeypatch.setattr(os, "geteuid", lambda: OWNER.pw_uid + 1)
    assert f"it belongs to {OWNER.pw_name}; run this with sudo" in refusal(shop)


def test_without_php_only_asking_fails(files, monkeypatch):
    shop = Shop(files.directory / "shop", "laravel")
    hand_over(shop.directory)
    monkeypatch.setenv("PATH", str(files.directory))
    assert "there is no php in PATH" in refusal(shop.directory)
    assert queues(shop.init()) == {"default": ["default"]}
