"""Laravel's and Symfony's schedulers in the file of init."""

import pytest

from qagent.cli.drafts.switched_off import switched_on
from qagent.config.problems import ConfigError
from tests.cli.application.support import Shop
from tests.simulation.world import Program, World

CONSUME = "php bin/console messenger:consume"
TRANSPORTS = """\
framework:
  messenger:
    transports:
      high: doctrine://default?queue_name=h
      low: doctrine://default?queue_name=l
"""


@pytest.fixture
def laravel(tmp_path):
    return Shop(tmp_path / "shop", "laravel")


@pytest.fixture
def symfony(tmp_path):
    return symfony_with_a_schedule(tmp_path / "shop")


def symfony_with_a_schedule(directory):
    shop = Shop(directory, "symfony")
    shop.write("config/packages/messenger.yaml", TRANSPORTS)
    schedule(shop, "#[AsSchedule]")
    return shop


def schedule(shop, attributes):
    use = r"use Symfony\Component\Scheduler\Attribute\AsSchedule;"
    shop.write("src/Tasks.php", f"<?php\n{use}\nclass T {{\n{attributes}\nfunction f() {{}} }}")


def standing(lanes, transport):
    """The fewest and the most workers that consume it."""
    own = [x for x in lanes.values() if {transport, "--all"} & set(x.launch.argv())]
    return sum(lane.least for lane in own), sum(lane.most for lane in own)


def test_ten_long_tasks_cost_laravels_scheduler_no_minute(laravel):
    laravel.init(schedules=True)
    text = f"[agent]\nschedule_slots = {laravel.agent.schedule_slots}\n"
    text += "[schedule:tick]\ncron = * * * * *\noverlap = allow\ncommand = job\n"
    with World(text, job=Program(lasts=630)) as world:
        world.run(20 * 60 + 10)
        assert (world.starts["tick"], world.most_at_once) == (20, 11)


def test_laravels_scheduler_runs_only_on_request_and_takes_no_slot_of_the_pool(laravel):
    workers = ["php8.2 -d memory_limit=1G artisan queue:work --env=live"]
    assert list(laravel.init(workers=workers)) == ["default"]
    off, pool = laravel.text, laravel.agent.pool_size
    assert "--schedules" in laravel.remarks

    lane = laravel.init(workers=workers, schedules=True)["scheduler"]
    assert list(lane.launch.argv()) == ["php8.2", "artisan", "schedule:run"]
    assert "APP_ENV=live" in laravel.text.partition("[schedule:scheduler]")[2]
    assert (lane.settings.overlap, laravel.agent.pool_size) == ("allow", pool)
    assert switched_on(off) == laravel.text


def test_a_queue_may_have_the_schedules_name(laravel):
    lanes = laravel.init(workers=["php artisan queue:work --queue=scheduler"], schedules=True)
    assert {x.section for x in lanes.values()} == {"consumer:scheduler", "schedule:scheduler-2"}


def test_an_application_with_no_queue_can_have_its_schedule_run(laravel):
    laravel.append(".env", "QUEUE_CONNECTION=sync")
    with pytest.raises(ConfigError, match="add --schedules"):
        laravel.init()
    assert list(laravel.init(schedules=True)) == ["scheduler"]


def test_symfonys_schedule_gets_one_worker_that_stays(symfony):
    assert list(symfony.init()) == ["high", "low"]
    off = symfony.text
    lanes = symfony.init(schedules=True)
    assert standing(lanes, "scheduler_default") == (1, 1)
    assert not lanes["scheduler_default"].queues
    assert " ".join(lanes["scheduler_default"].launch.argv()) == f"{CONSUME} scheduler_default"
    assert switched_on(off) == symfony.text


@pytest.mark.parametrize(
    ("attributes", "names"),
    [
        ("#[AsSchedule('a')] #[Other, AsSchedule(name: \"b\")]", "a b"),
        ("#[AsCronTask('#daily', arguments: ['schedule' => 'x', 'a,b'])]", "default"),
        ("#[AsCronTask(\n'0 1 * * *', null, 5, [], 'a',\n)]", "a"),
        (r"#[Attribute\AsPeriodicTask(60, null, null, 5, [], 'a')]", "a"),
        ("#[AsPeriodicTask('1 hour', schedule: 'a')] #[AsCronTask('@daily')]", "a default"),
        ("// #[AsSchedule]\n/* #[AsSchedule] */", ""),
        ("#[AsSchedule(self::NAME)]", ""),
    ],
)
def test_each_attribute_names_its_schedule(symfony, attributes, names):
    schedule(symfony, attributes)
    assert list(symfony.init(schedules=True))[2:] == [f"scheduler_{x}" for x in names.split()]
    assert ('src/Tasks.php:4. Try "qagent init --ask"' in symfony.remarks) == ("::" in attributes)


def test_a_schedule_with_a_transport_of_its_own_is_consumed_once(symfony):
    symfony.append("config/packages/messenger.yaml", "      clock: schedule://default")
    assert list(symfony.init()) == ["high", "low"]
    assert list(symfony.init(schedules=True)) == ["high", "low", "clock"]


@pytest.mark.parametrize("schedules", [False, True])
@pytest.mark.parametrize("taken", ["scheduler_default", "high scheduler_default", "--all"])
def test_a_schedule_that_is_consumed_today_is_neither_lost_nor_doubled(symfony, taken, schedules):
    lanes = symfony.init(workers=[f"{CONSUME} {taken}"], schedules=schedules)
    assert standing(lanes, "scheduler_default") == (1, 1)
    assert "#off" not in symfony.text


def test_a_schedule_that_todays_workers_leave_out_has_a_slot_ready(symfony):
    workers = [f"{CONSUME} --all --exclude-receivers=scheduler_default"]
    (lane,) = symfony.init(workers=workers).values()
    assert (lane.least, symfony.agent.pool_size) == (0, 2)
    assert "#off [consumer:scheduler_default]" in symfony.text


def test_several_workers_on_one_schedule_stay_with_a_warning(symfony):
    lanes = symfony.init(workers=[f"{CONSUME} high scheduler_default"] * 3)
    assert standing(lanes, "scheduler_default") == (3, 3)
    assert "3 workers run the schedule default" in symfony.remarks
