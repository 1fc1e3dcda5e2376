"""Workers that are running are real PHP processes, on a script that only waits."""

import os
import pwd
import shlex
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

from qagent.cli.application.running_workers import running_workers
from tests.cli.application.support import SECRET, Shop, queues

WAITS = """<?php
if (in_array('queue:listen', $argv)) { passthru('exec php artisan queue:work --once'); exit; }
echo "up\\n";
fgets(STDIN);
"""
WORK = "php artisan queue:work"
CONSUME = "php bin/console messenger:consume"
TRANSPORTS = """\
framework:
  messenger:
    failure_transport: failed
    transports:
      high: doctrine://default?queue_name=h
      low: doctrine://default?queue_name=l&redeliver_timeout=60
      orders: {dsn: 'amqp://mq.test', options: {queues: {paid: ~, sent: ~}}}
      now: sync://
      failed: doctrine://default?queue_name=failed
"""


def laravel(directory):
    shop = Shop(directory, "laravel")
    shop.append(".env", "QUEUE_CONNECTION=redis")
    shop.write("artisan", WAITS)
    return shop


@pytest.fixture
def shop(tmp_path):
    return laravel(tmp_path / "shop")


@pytest.fixture
def symfony(tmp_path):
    shop = Shop(tmp_path / "symfony", "symfony")
    shop.write("config/packages/messenger.yaml", TRANSPORTS)
    shop.write("bin/console", WAITS)
    return shop


@pytest.fixture
def start():
    started = []

    def start(directory, command, user=None, **variables):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        env = {"PATH": os.environ["PATH"], **variables}
        process = subprocess.Popen(shlex.split(command), cwd=directory, env=env, user=user, **pipes)
        started.append(process)
        assert process.stdout.readline() == b"up\n"
        return process

    yield start
    for process in started:
        process.communicate()


def commands(lanes):
    return {name: (" ".join(lane.launch.argv()), lane.most) for name, lane in lanes.items()}


def test_running_workers_keep_their_options_order_and_number(shop, start, tmp_path):
    options = "--queue high,default --tries 3 --timeout=0"
    start(shop.directory, f"php -d memory_limit=1G artisan queue:work {options}")
    start("/", f"php -d memory_limit=1G {shop.directory}/artisan queue:work {options}")
    start(shop.directory, f"flock {tmp_path}/lock {WORK} --force database")
    start(laravel(tmp_path / "other").directory, WORK)
    start(shop.directory, WORK, QAGENT_WORKER_ID="7")
    assert commands(shop.init()) == {
        "high-default": (
            "php -d memory_limit=1G artisan queue:work redis --queue=high,default --tries 3 "
            "--timeout=0",
            2,
        ),
        "database-default": (f"{WORK} database --queue=default --force", 1),
    }
    assert shop.agent.pool_size == 3
    for part in ("Found 3 running workers", "qagent already runs 1 worker"):
        assert part in shop.remarks


def test_a_listener_counts_without_its_child(shop, start):
    start(shop.directory, "php artisan queue:listen")
    assert commands(shop.init()) == {
        "default": ("php artisan queue:listen redis --queue=default", 1)
    }


def test_a_worker_of_the_last_release_is_found_with_its_owner(tmp_path, start):
    old, new = (laravel(tmp_path / f"releases/{number}") for number in (1, 2))
    (tmp_path / "current").symlink_to(new.directory)
    process = start(old.directory, WORK, SUPERVISOR_GROUP_NAME="shop")
    (worker,) = running_workers(str(tmp_path / "current")).workers
    assert (worker.pid, worker.user) == (process.pid, psutil.Process().username())
    assert (worker.owner, worker.control("stop")) == (
        "Supervisor's program shop",
        "supervisorctl stop 'shop:*'",
    )


def test_the_supervisors_variables_are_used_or_named(shop, start):
    shop.write(".env.staging", "QUEUE_CONNECTION=redis\nAPP_NAME=Stage")
    variables = {"APP_ENV": "staging", "REDIS_PASSWORD": SECRET, "STRIPE_KEY": SECRET, "TERM": "x"}
    start(shop.directory, f"nice -n 19 {WORK}", **variables)
    lane = shop.init()["default"]
    assert (lane.queues[0].origin.prefix, lane.settings.nice) == ("stage_database_", 19)
    assert "has otherwise: REDIS_PASSWORD, STRIPE_KEY." in shop.remarks


@pytest.mark.skipif(os.geteuid() != 0, reason="starts a process of another account")
def test_a_strangers_command_is_not_copied(start):
    with tempfile.TemporaryDirectory() as directory:
        Path(directory).chmod(0o755)
        shop = laravel(Path(directory, "shop"))
        start(shop.directory, f"{WORK} --tries=7", user="nobody")
        shop.init()
        assert "--tries=7" not in shop.text
        assert "Workers of nobody are not copied" in shop.remarks
        os.chown(shop.directory, pwd.getpwnam("nobody").pw_uid, -1)
        assert shop.init()["default"].launch.argv()[-1] == "--tries=7"


def test_running_workers_go_before_given_ones(shop, start):
    start(shop.directory, f"{WORK} --tries=2")
    lanes = shop.init(workers=[f"{WORK} --tries=9", *[f"{WORK} --queue=mail,default"] * 2])
    assert commands(lanes) == {
        "default": (f"{WORK} redis --queue=default --tries=2", 1),
        "mail-default": (f"{WORK} redis --queue=mail,default", 2),
    }


@pytest.mark.parametrize(
    ("command", "options", "remark"),
    [
        (f"sudo -u web {WORK}", [], '"sudo" before PHP is left out'),
        (f"TENANT=a {WORK}", [], "has otherwise: TENANT"),
        (f"{WORK} --api-token {SECRET} -v", ["-v"], "--api-token is left out"),
        (f"{WORK} --tenant a", ["--tenant", "a"], "--tenant is kept as it is"),
        ("./artisan queue:work --once", ["--once"], "a stop ends the job"),
    ],
)
def test_what_is_not_plainly_carried_over_is_named(shop, command, options, remark):
    argv = shop.init(workers=[command])["default"].launch.argv()
    assert argv == [*WORK.split(), "redis", "--queue=default", *options]
    assert remark in shop.remarks


@pytest.mark.parametrize("arguments", ["unknown --tries=3", "redis --queue=a*"])
def test_workers_whose_queue_cannot_be_watched_all_run(shop, arguments):
    (lane,) = shop.init(workers=[f"{WORK} {arguments}"] * 2).values()
    assert (lane.launch.argv(), lane.least) == (f"{WORK} {arguments}".split(), 2)


@pytest.mark.parametrize(("workers", "warned"), [(0, True), (1, False), (2, True)])
def test_a_job_that_outlasts_retry_after_brings_a_warning_unless_it_is_alone(shop, workers, warned):
    shop.write("app/Long.php", "<?php class L implements ShouldQueue { public $timeout = 2 * 60; }")
    shop.init(workers=[WORK] * workers)
    assert ("app/Long.php may run for 120s, but after 90s" in shop.remarks) == warned


def test_a_running_schedule_is_not_doubled_by_a_worker_that_names_it_too(symfony, start):
    start(symfony.directory, f"{CONSUME} scheduler_news")
    lanes = symfony.init(workers=[f"{CONSUME} scheduler_news high"], schedules=True)
    assert commands(lanes) == {
        "scheduler_news": (f"{CONSUME} scheduler_news", 1),
        "high": (f"{CONSUME} high", 1),
    }
    assert lanes["scheduler_news"].least == 1


def test_symfonys_transports_stay_in_order_in_one_consumer(symfony, start):
    command = f"{CONSUME} low -l 10 high --time-limit=60 -vv --env=prod"
    for _ in range(2):
        start(symfony.directory, command)
    lanes = symfony.init()
    assert commands(lanes) == {
        "low-high": (f"{CONSUME} low high -l 10 --time-limit=60 -vv --env=prod", 2)
    }
    assert queues(lanes) == {"low-high": ["l", "h"]}
    assert lanes["low-high"].queues[0].origin.redeliver_after == 60
    assert "No worker of today takes orders," in symfony.remarks
    assert "APP_ENV is dev" not in symfony.remarks


@pytest.mark.parametrize(
    ("arguments", "watched"),
    [
        ("orders --queues=sent", ["sent"]),
        ("--all --exclude-receivers=orders --exclude-receivers failed", ["h", "l"]),
        ("'low|high'", ["h", "l"]),
        ("--no-reset failed --keepalive 3", ["failed"]),
        ("high orders", []),
        ("high scheduler_default", []),
    ],
)
def test_the_queues_that_symfonys_command_takes_are_watched(symfony, arguments, watched):
    (lane,) = symfony.init(workers=[f"{CONSUME} {arguments}"]).values()
    assert [queue.name for queue in lane.queues] == watched
    assert (lane.least, lane.most) == (int(not watched), 1)
    assert sorted(lane.launch.argv()[3:]) == sorted(shlex.split(arguments))
