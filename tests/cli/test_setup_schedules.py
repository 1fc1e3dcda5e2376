"""What `qagent setup` plans for scheduled jobs, and what it finds of cron."""

import argparse
import json
import os
import pwd
import shutil
import subprocess
from pathlib import Path

import pika
import pytest

from qagent.cli import setup
from qagent.cli.application.spryker_schedules import FILE
from qagent.cli.check.unit import ServiceUnit
from qagent.cli.setup import old_schedulers, plan, shared_pool, trial
from qagent.config.lanes.launches import look_up
from qagent.service.control.protocol import Refused
from tests.cli.application.support import SECRET, Shop
from tests.cli.application.test_schedules import symfony_with_a_schedule
from tests.cli.application.test_spryker import STORES
from tests.cli.application.test_spryker_schedules import add
from tests.config.support import Files

ME = pwd.getpwuid(os.geteuid()).pw_name


class Etc:
    def __init__(self, directory):
        self.directory = directory
        self.home = directory / "qagent.ini.d/shop.ini"

    def setup(self, shop, *options):
        """Write the plan's files, and return the configuration."""
        setup.arguments(parser := argparse.ArgumentParser())
        args = parser.parse_args([str(shop.directory), "--user", ME, *options])
        self.plan = plan.make(args, ServiceUnit(look_up(ME), True, dict(os.environ)), [])
        self.said = "\n".join([*self.plan.describe(), *self.plan.warnings])
        for path, text in self.plan.files.items():
            Path(path).write_text(text)
        return self.plan.config()

    def edit(self, old, new):
        text = self.home.read_text()
        assert old in text
        self.home.write_text(text.replace(old, new))

    def without_marked_lines(self):
        lines = self.home.read_text().splitlines(keepends=True)
        self.home.write_text("".join(line for line in lines if not line.startswith("#off")))


@pytest.fixture
def etc(tmp_path, monkeypatch):
    (tmp_path / "qagent.ini").write_text("[agent]\n")
    (tmp_path / "qagent.ini.d").mkdir()
    for module in (plan, shared_pool):
        monkeypatch.setattr(module, "DEFAULT_PATH", str(tmp_path / "qagent.ini"))
    monkeypatch.setattr(shared_pool, "PATH", str(tmp_path / "qagent.ini.d/00-agent.ini"))
    monkeypatch.setattr(old_schedulers, "SYSTEM_TABLES", (f"{tmp_path}/cron.d/*",))
    monkeypatch.setattr(old_schedulers, "USER_TABLES", (f"{tmp_path}/crontabs/*",))
    return Etc(tmp_path)


@pytest.fixture
def shop(tmp_path):
    return Shop(tmp_path / "shop", "laravel")


@pytest.fixture
def symfony(tmp_path):
    return symfony_with_a_schedule(tmp_path / "shop")


def test_a_second_setup_turns_them_on_and_keeps_every_edit(etc, shop):
    before = etc.setup(shop)
    assert "shop-scheduler" not in before.lanes and etc.plan.schedules() == (False, True)
    etc.edit("#off overlap = allow\n", "#off overlap = allow\n#off nice = 19\n")
    etc.home.write_text(f"{etc.home.read_text()}priority = 3\n# password: {SECRET}\n")
    edited = etc.setup(shop).lanes
    assert not etc.plan.files

    config = etc.setup(shop, "--schedules")
    lanes = dict(config.lanes)
    lane = lanes.pop("shop-scheduler")
    assert (lane.settings.nice, lane.settings.priority, lane.settings.user) == (19, 0, ME)
    assert (lanes, config.agent) == (edited, before.agent)
    assert SECRET in etc.home.read_text() and SECRET not in etc.said
    assert "[schedule:shop-scheduler]" in etc.said and etc.plan.schedules() == (True, False)

    etc.setup(shop, "--schedules")
    assert not etc.plan.files


def test_a_file_from_before_schedules_gains_them_and_their_slot(etc, symfony):
    pool = etc.setup(symfony).agent.pool_size
    etc.without_marked_lines()
    old = etc.home.read_text()
    for _ in range(2):
        config = etc.setup(symfony, "--schedules")
        assert config.lanes["shop-scheduler_default"].settings.user == ME
        assert config.agent.pool_size == pool + 1
        assert etc.home.read_text().startswith(old)


def test_a_schedule_that_is_added_later_has_the_workers_php_and_environment(etc, shop):
    etc.setup(shop, "--env=live", f"--worker={(php := shutil.which('php'))} artisan queue:work")
    etc.without_marked_lines()
    settings = etc.setup(shop, "--schedules").lanes["shop-scheduler"].settings
    assert (settings.command[0], dict(settings.env)) == (php, {"APP_ENV": "live"})


def test_a_schedule_that_the_operator_has_given_a_worker_is_not_doubled(etc, symfony):
    etc.setup(symfony)
    etc.edit("messenger:consume high", "messenger:consume high scheduler_default")
    with pytest.raises(Refused, match=r"\[consumer:shop-high] runs the scheduled jobs already"):
        etc.setup(symfony, "--schedules")
    etc.without_marked_lines()
    assert list(etc.setup(symfony, "--schedules").lanes) == ["shop-high", "shop-low"]
    assert "is not added" in etc.said


def test_another_applications_schedule_in_the_same_file_stays_off(etc, shop):
    etc.setup(shop)
    etc.edit(f"#off directory = {shop.directory}", "#off directory = /")
    with pytest.raises(Refused, match="by hand"):
        etc.setup(shop, "--schedules")


def test_each_application_adds_schedule_slots_and_no_schedule_adds_to_the_pool(etc, shop):
    first = etc.setup(shop, "--schedules").agent
    both = etc.setup(Shop(etc.directory / "blog", "laravel")).agent
    assert (both.pool_size, both.schedule_slots) == (2 * first.pool_size, 2 * first.schedule_slots)


def test_sprykers_schedules_get_the_env_file_that_the_operator_gave_its_task(etc):
    shop = Files(etc.directory / "shop")
    shop.write("config/Shared/config_default.php", "<?php\n")
    shop.write("deploy.yml", STORES)
    shop.write(FILE, f"<?php {add('a')} {add('b')}")
    for store in ("DE", "AT", "NY"):
        shop.write(f"{store}.env", f"DB={store}\n")
    etc.home.with_name("shop-password").write_text("from the file")
    assert etc.setup(shop).agent.schedule_slots == 2 * 3 + 4
    etc.edit("[task:shop]\n", f"[task:shop]\nenv_file = {shop.directory}/{{store}}.env\n")
    assert dict(etc.setup(shop, "--schedules").lanes["AT/shop-b"].launch.file_env) == {"DB": "AT"}


def test_sprykers_trial_wants_the_password_and_then_tells_of_each_store(etc, rabbitmq, vhosts):
    shop, vhost = Files(etc.directory / "shop"), vhosts()
    with pika.BlockingConnection(pika.URLParameters(rabbitmq.url(vhost))) as connection:
        connection.channel().queue_declare("event", durable=True)
    endpoints = {
        f"127.0.0.1:{rabbitmq.port}": {"protocol": "tcp"},
        f"127.0.0.1:{rabbitmq.management_port}": None,
    }
    deploy = {
        "regions": {"EU": {"services": {"broker": {"namespace": vhost}}}},
        "services": {"broker": {"api": {"username": rabbitmq.user}, "endpoints": endpoints}},
    }
    shop.write("config/Shared/config_default.php", "<?php\n")
    shop.write("deploy.yml", json.dumps(deploy))
    etc.setup(shop)
    assert "queue:worker:start in Jenkins" in etc.said and "LoadCredential" not in etc.said
    with pytest.raises(Refused, match="shop-password"):
        trial.run(etc.plan)
    etc.home.with_name("shop-password").write_text(rabbitmq.password)
    told = f"    [task:shop] in EU, as {ME}, 0 messages waiting in 1 queue"
    assert trial.run(etc.plan).lines[1:] == [told]


def advice(shop, on=True):
    return "\n".join(old_schedulers.advice(str(shop.directory), [], on=on, off=not on))


@pytest.mark.parametrize(
    ("line", "ending"),
    [
        ("* * * * * www cd {shop} && php artisan schedule:run >> /dev/null 2>&1", "\n"),
        ("* * * * * www TOKEN=hunter2 /usr/bin/php '{link}/artisan' schedule:run", "\n"),
        ("@reboot www php ${{APP}}/artisan schedule:work", "\n"),
        ("* * * * * www php ~/shop/artisan schedule:run", "\n"),
        ("* * * * * www docker exec app php artisan schedule:run", ", if it is for this"),
        ("* * * * * www cd {shop}2 && php artisan schedule:run", None),
        ("# * * * * * www php {shop}/artisan schedule:run", None),
        ("* * * * * www php {shop}/artisan inspire", None),
    ],
)
def test_the_crontab_line_of_this_application_is_named_by_its_number(etc, shop, line, ending):
    Shop(etc.directory / "shop2", "laravel")
    (link := etc.directory / "current").symlink_to("shop")
    head = f'HOME={etc.directory}\nAPP = "{link}"\n'
    table = Files(etc.directory).write(
        "cron.d/a", head + line.format(shop=shop.directory, link=link)
    )
    said = advice(shop) + "\n"
    assert (f"remove line 3 of {table}{ending}" if ending else "No crontab") in said
    assert SECRET not in said


DEBIANS_HEADER = """\
# DO NOT EDIT THIS FILE - edit the master and reinstall.
# (- installed on Wed Dec 30 09:59:05 2026)
# (Cron version -- $Id: crontab.c,v 2.13 1994/01/17 03:20:37 vixie Exp $)
"""


@pytest.mark.parametrize("header", [DEBIANS_HEADER, ""], ids=["debian", "cronie"])
def test_a_users_line_has_the_number_that_the_editor_shows(etc, shop, header):
    lines = f"# m h dom mon dow\n* * * * * php {shop.directory}/artisan schedule:run\n"
    Files(etc.directory).write("crontabs/deploy", header + lines)
    assert "remove line 2 of deploy's crontab (sudo crontab -e -u deploy)" in advice(shop)


def test_a_users_crontab_and_a_running_schedule_work_are_named(etc, shop):
    line = f"* * * * * php {shop.directory}/artisan schedule:run\n"
    Files(etc.directory).write("crontabs/deploy", line)
    shop.write("artisan", '<?php echo "up\\n"; fgets(STDIN);')
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    options = {"cwd": shop.directory, "env": os.environ | {"SUPERVISOR_GROUP_NAME": "clock"}}
    with subprocess.Popen(["php", "artisan", "schedule:work"], **options, **pipes) as process:
        process.stdout.readline()
        on, off = advice(shop), advice(shop, on=False)
    for said in (on, off):
        assert "sudo crontab -e -u deploy" in said and "supervisorctl stop 'clock:*'" in said
    assert "run twice" in on and "again with --schedules" in off
