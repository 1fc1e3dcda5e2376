"""What Horizon would do with each file is taken from its ProvisioningPlan and AutoScaler."""

import pytest

from qagent.config.problems import ConfigError
from tests.cli.application.support import Shop, queues

ABC = "'queue' => ['a', 'b', 'c']"


@pytest.fixture
def shop(tmp_path):
    shop = Shop(tmp_path / "shop", "laravel")
    shop.append(".env", "QUEUE_CONNECTION=redis")
    return shop


def write(shop, settings):
    shop.write("config/horizon.php", f"<?php return [{settings}];")


def supervisor(options, name="s"):
    return f"'{name}' => ['connection' => 'redis', {options}]"


def lanes_of(shop, options, defaults="", more="", **arguments):
    plans = f"'environments' => ['production' => [{supervisor(options)}]]"
    write(shop, f"'defaults' => [{supervisor(defaults)}], {plans}, {more}")
    return shop.init(**arguments)


@pytest.mark.parametrize(
    ("options", "sizes", "pool_size"),
    [
        ("'balance' => false, 'processes' => 1", {"a-b-c": (0, 1)}, 1),
        ("'balance' => 'false', 'max_processes' => 4, 'minProcesses' => 2", {"a-b-c": (2, 4)}, 4),
        ("'maxProcesses' => 2", {"a-b-c": (0, 2)}, 2),
        ("'balance' => 'auto', 'maxProcesses' => 3", dict.fromkeys("abc", (0, 1)), 3),
        ("'balance' => 'auto', 'maxProcesses' => 1", dict.fromkeys("abc", (0, 1)), 3),
        ("'balance' => 'auto', 'maxProcesses' => 10", dict.fromkeys("abc", (0, 8)), 10),
        (
            "'balance' => 'auto', 'maxProcesses' => 10, 'minProcesses' => 2",
            dict.fromkeys("abc", (2, 6)),
            10,
        ),
        ("'balance' => 'simple', 'processes' => 6", dict.fromkeys("abc", (0, 2)), 6),
    ],
)
def test_max_processes_is_for_all_of_a_supervisors_queues(shop, options, sizes, pool_size):
    lanes = lanes_of(shop, f"{ABC}, {options}")
    assert {name: (lane.least, lane.most) for name, lane in lanes.items()} == sizes
    assert shop.agent.pool_size == pool_size
    assert not shop.config.wildcards


def test_lists_are_merged_by_index(shop):
    assert queues(lanes_of(shop, "'queue' => ['x']", ABC)) == {"x-b-c": ["x", "b", "c"]}


def test_a_supervisor_that_is_off_stays_off(shop):
    on, off = supervisor("'queue' => 'a'"), supervisor("'maxProcesses' => 0", "off")
    write(shop, f"'environments' => ['production' => [{on}, {off}]]")
    assert list(shop.init()) == ["a"]
    assert "Horizon's off: Left out, as it is switched off" in shop.remarks
    assert "No worker of today takes default" in shop.remarks
    with pytest.raises(ConfigError, match="switched off"):
        lanes_of(shop, "'maxProcesses' => 0")


def test_every_option_is_carried_over_or_named(shop):
    (lane,) = lanes_of(
        shop,
        """'tries' => 3, 'timeout' => 1.5 * 60, 'backoff' => [1, 5], 'memory' => 256, 'sleep' => 1,
        'rest' => 0.5, 'maxTime' => 600, 'max_jobs' => 50, 'workersName' => 'w', 'force' => true,
        'nice' => 5, 'autoScalingStrategy' => 'size', 'balanceMaxShift' => 2,
        'balanceCooldown' => 1, 'colour' => 'red'""",
    ).values()
    assert " ".join(lane.launch.argv()) == (
        "php artisan queue:work redis --queue=default --tries=3 --timeout=90 --backoff=1,5 "
        "--memory=256 --sleep=1 --rest=0.5 --max-time=600 --max-jobs=50 --name=w --force"
    )
    assert (lane.settings.nice, lane.settings.stop_timeout) == (5, 120)
    for part in ("autoScalingStrategy, balanceMaxShift, balanceCooldown", "option: colour"):
        assert part in shop.remarks
    assert "handed out again after 90s" in shop.remarks


def test_an_undetermined_timeout_is_named_and_not_made_up(shop):
    shop.append(".env", "REDIS_QUEUE_RETRY_AFTER=2000")
    (lane,) = lanes_of(shop, "'timeout' => max(60, Backup::TIMEOUT)").values()
    assert lane.launch.argv()[5:] == ["--tries=0"]
    assert "--timeout is undetermined: only PHP can work out config/horizon.php:1" in shop.remarks


@pytest.mark.parametrize(
    ("balance", "waits", "expected"),
    [
        ("'auto'", "'redis:a' => 30, 'redis:b' => 0, 'other:c' => 5", [30, None, None]),
        ("false", "'redis:a,b,c' => 90, 'redis:a' => 30", [90]),
        ("false", "'redis:a' => 60, 'redis:c' => 30", [30]),
    ],
)
def test_waits_become_late_after(shop, balance, waits, expected):
    lanes = lanes_of(shop, f"{ABC}, 'balance' => {balance}", more=f"'waits' => [{waits}]")
    assert [lane.settings.late_after for lane in lanes.values()] == expected


def test_the_first_environment_that_matches_is_used(shop):
    plans = ", ".join(
        f"'{pattern}' => ['s' => ['connection' => 'redis', 'queue' => '{queue}']]"
        for pattern, queue in (("eu-*", "eu"), ("prod*", "first"), ("production", "second"))
    )
    write(shop, f"'environments' => [{plans}]")
    assert list(shop.init()) == ["first"]
    assert list(shop.init(workers=["php artisan horizon --environment=eu-1"])) == ["eu"]
    write(shop, f"'env' => 'staging', 'environments' => [{plans}]")
    assert list(shop.init()) == ["default"]
    assert "no supervisors for the environment staging" in shop.remarks


def test_the_packages_own_defaults_apply_to_a_file_without_any(shop):
    shop.write("composer.json", '{"require": {"laravel/horizon": "^5.0"}}')
    write(shop, f"""'environments' => ['*' => [{supervisor("'queue' => 'a'")}]]""")
    options = {name: lane.launch.argv()[5:] for name, lane in shop.init().items()}
    assert options == {"default": ["--tries=1"], "a": ["--tries=0"]}


def test_the_note_says_what_to_do_with_the_package(shop):
    lanes_of(shop, "")
    assert '"composer remove laravel/horizon"' in shop.remarks


def test_plain_workers_add_only_the_queues_that_horizon_lacks(shop):
    workers = ["php artisan queue:work --tries=9", "php artisan queue:work database"]
    lanes = lanes_of(shop, "'tries' => 2", workers=workers)
    assert list(lanes) == ["default", "database-default"]
    assert lanes["default"].launch.argv()[-1] == "--tries=2"
    assert "--worker: Not used for default" in shop.remarks
