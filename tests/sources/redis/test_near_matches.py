"""`check --connect` on settings that miss the application's keys."""

import json

import pytest


def check(agent, server, keys, more=""):
    text = f"[broker]\nurl = {server.url()}\n{keys}\n{more}\n"
    agent.configure(text + "[consumer:work]\nqueues = jobs\ncommand = true")
    done = agent.command("check", "--connect", "--json")
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    depths = [lane["queues"][0]["depth"] for lane in report["lanes"]]
    return depths, [each for each in report["warnings"] if "cannot read" in each]


@pytest.mark.parametrize(
    ("keys", "number", "command", "remedy"),
    [
        (
            "layout = laravel\nprefix = shop_database_",
            0,
            "ZADD shop-database-queues:jobs:delayed 1 x",
            'set "prefix = shop-database-"',
        ),
        ("layout = celery\nprefix = shop", 0, "RPUSH jobs x", 'remove "prefix"'),
        ("layout = rq", 3, "RPUSH rq:queue:jobs x", "use database 3"),
        (
            "layout = list",
            0,
            "RPUSH shop_queues:jobs x",
            'set "layout = laravel" and set "prefix = shop_"',
        ),
        ("layout = laravel", 0, "XADD jobs * message x", 'set "layout = symfony"'),
    ],
)
def test_the_match_is_named_and_the_queue_is_not_empty(
    agent, server, keys, number, command, remedy
):
    server.client(number).execute_command(*command.split())
    depths, (warning,) = check(agent, server, keys)
    assert depths == [None]
    key = command.split()[1]
    assert warning.endswith(f'database {number} has the key "{key}": if that is meant, {remedy}')


def test_another_group_is_named(agent, server, db):
    db.xgroup_create("jobs", "shop", mkstream=True)
    depths, (warning,) = check(agent, server, "layout = symfony")
    assert depths == [None]
    assert warning.endswith('set "group = shop"')


def test_another_stores_queue_and_other_kinds_of_key_are_no_match(agent, server, db):
    db.rpush("de_queues:jobs", "x")
    db.set("cache:queues:jobs", "x")
    db.set(b"\xff", "x")
    stores = "[store:de]\nprefix = de_\n[store:at]\nprefix = at_"
    assert check(agent, server, "layout = laravel", stores) == ([1, 0], [])
