"""From jenkins.php to schedules."""

import re

import pytest
from croniter import croniter

from qagent.cli.application.configuration import draft_for
from qagent.cli.application.jenkins_cron import translate
from qagent.cli.application.spryker_schedules import FILE
from qagent.cli.drafts.switched_off import switched_on
from tests.cli.application.support import SECRET
from tests.cli.application.test_spryker import DYNAMIC, STORES
from tests.config.support import Files

ALL = ["DE", "AT", "NY"]
HEAD = """<?php
$stores = require(APPLICATION_ROOT_DIR . '/config/Shared/stores.php');
$all = array_keys($stores);
"""


def job(name="a", **values):
    usual = {"command": "'$PHP_BIN vendor/bin/console go'", "schedule": "'* * * * *'"}
    values = {"name": f"'{name}'", "enable": "true"} | usual | values
    return "[" + ", ".join(f"'{k}' => {v}" for k, v in values.items() if v) + "]"


def add(name="a", **values):
    return f"$jobs[] = {job(name, **values)};\n"


@pytest.fixture
def init(tmp_path):
    shop = Files(tmp_path / "shop")
    shop.write("config/Shared/config_default.php", "<?php\n")
    shop.write("broker-password", "from the file")

    def init(code, deploy=STORES, schedules=True):
        shop.write("deploy.yml", deploy)
        shop.write(FILE, HEAD + code)
        text = draft_for(str(shop.directory), scheduling=schedules).text()
        assert SECRET not in text and "--ask" not in text
        return text, shop.load(text)

    return init


def test_each_job_but_the_queue_workers_runs_in_its_stores_with_a_slot_each_minute(init):
    code = add("oms", stores="$all") + add("de", stores="['DE', 'XX']") + add("at", stores="'AT'")
    code += add("night", schedule="'0 6 * * * '") + add("once", **{"global": "true"})
    code += add("worker", command="'$PHP_BIN vendor/bin/console queue:worker:start'")
    text, config = init(code)
    everywhere = {f"{store}/{name}" for store in ALL for name in ("oms", "night")}
    assert set(config.lanes) == everywhere | {"DE/de", "AT/at", "DE/once"}
    assert list(config.lanes["AT/oms"].launch.argv()) == ["php", "vendor/bin/console", "go"]
    assert (config.agent.schedule_slots, config.agent.pool_size) == (6 + 4, 8)
    assert "de: Not run in XX" in text
    assert "No schedule runs in CH, NO" in text

    off, config = init(code, schedules=False)
    assert not config.lanes
    assert switched_on(off) == text


@pytest.mark.parametrize(
    ("code", "sure", "unsure"),
    [
        (f"$jobs = [{job()}]; $jobs = array_merge($jobs, [{job('b')}]); return $jobs;", "a b", ""),
        (f"if (1 > 2) {{ {add()} }} else {{ {add('b')} }}", "b", ""),
        (f"if (Config::get(X::ON)) {{ {add()} }} {add('b')}", "b", "a"),
        (f"if (getenv('X')): {add()} {add('b')} endif;", "", "b"),
        (f"{add()} if (getenv('X')) {{ return; }} {add('b')}", "a", "b"),
        (f"{add()} foreach ($jobs as $job) {{ $job['region'] = getenv('R'); }}", "a", ""),
        (f"{add()} foreach ($jobs as &$job) {{ $job['enable'] = false; }}", "", "a"),
        (f"{add()} $jobs = array_map('wrap', $jobs); {add('b')}", "b", "a"),
        (f"$on = true; if (getenv('X')) {{ $on = false; }} {add(enable='$on')}", "", "a"),
        (add(stores="explode(',', getenv('S'))"), "", "a"),
        (add(stores="Store::getInstance()->getAllowedStores()"), "a", ""),
        (add(command="'ls $WORKSPACE'"), "", "a"),
    ],
    ids=range(12),
)
def test_a_job_that_only_php_can_be_sure_of_is_left_to_a_person(init, code, sure, unsure):
    text, config = init(code)
    assert list(config.sections[1:]) == [f"schedule:{name}" for name in sure.split()]
    assert re.findall(r"(?m)^# \[schedule:(\w+)]$", text) == unsure.split()
    assert ("for you to decide" in text) == bool(unsure)


def test_a_loop_over_the_stores_gives_each_its_own_command(init):
    body = add(command='"go --store=$store"', stores="$store")
    lanes = init(f"foreach ($all as $store) {{ {body} }}")[1].lanes.values()
    assert {x.launch.store: x.launch.argv()[1] for x in lanes} == {x: f"--store={x}" for x in ALL}


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (add(enable="false"), "a: Left out, as Jenkins has it disabled"),
        (add(enable=""), "a: Left out, as Jenkins has it disabled"),
        (add(command="build()"), "only PHP can work out config/Zed/cronjobs/jenkins.php:4"),
        (add(command=f"'go --password={SECRET}'"), "its command holds a secret"),
        (add(command="['go']"), "malformed"),
        (add(schedule="''"), "its schedule has no time"),
        (add(schedule="'61 * * * *'"), "a: Left out, as qagent cannot take it"),
        (add(schedule="'0 0 1 * 1'"), "both its day and its weekday"),
        (add(schedule="'H(9-1) * * * *'"), "the range of its H"),
        (add(stores="['XX']"), "none of its stores"),
        ("require __DIR__ . '/more.php';", "Jenkins may have more jobs"),
        ("$jobs[] = [", "No job of Jenkins is carried over"),
        ("foreach ($all as $a) {" * 30 + "$b = 1;" + "}" * 30, "steps"),
    ],
    ids=range(13),
)
def test_what_is_left_out_is_named_with_its_cause(init, code, cause):
    text, config = init(code)
    assert cause in text
    assert not config.lanes and config.wildcards


def test_a_command_that_needs_a_shell_gets_one(init):
    lane = init(add(command="'${PHP_BIN} a && $PHP_BIN b >/dev/null'"))[1].lanes["DE/a"]
    assert list(lane.launch.argv()) == ["sh", "-ec", "php a && php b >/dev/null"]


def test_with_dynamic_stores_a_job_runs_in_each_region(init):
    text, config = init(add() + add("b", stores="['NY']"), STORES + DYNAMIC)
    assert list(config.lanes) == ["US/a"]
    assert "this file has only regions" in text


def test_h_and_a_time_zone_are_carried_over(init):
    text, config = init(add(schedule='"TZ=Europe/Berlin\\nH 2 * * *"'))
    assert re.search(r"cron = \d+ 2 \* \* \*\ntimezone = Europe/Berlin\n", text)
    assert "a: Jenkins' H became a fixed time" in text and config.lanes


@pytest.mark.parametrize(
    ("timetable", "a_day", "hours"),
    [("H/15 * * * *", 96, 24), ("H(0-29)/10 H(1-3) * * *", 3, 4), ("@midnight", 1, 3)],
)
def test_h_keeps_the_rate_and_the_range_and_spreads_the_jobs(timetable, a_day, hours):
    crons = {translate(timetable, f"job{number}")[0] for number in range(8)}
    assert len(crons) > 2
    for cron in crons:
        times = croniter(cron, 86_400 - 1)
        *today, next_day = (times.get_next(float) - 86_400 for _ in range(a_day + 1))
        assert max(today) < hours * 3600 <= 86_400 <= next_day
