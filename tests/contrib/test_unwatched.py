"""Jobs that init's file does not foresee, with real Laravel."""

import contextlib
import re
import subprocess
import sys

import pytest

from tests.support import control
from tests.support.agent import QAGENT
from tests.support.applications import Laravel
from tests.support.redis import Redis

pytestmark = pytest.mark.server
HASTY = """
from qagent.runtime import unwatched_work
from qagent.sources.redis.listing import lister as redis
from qagent.sources.sql import lister as sql
redis.CALM_INTERVAL = sql.INTERVAL = 1
unwatched_work.PROBLEM_AFTER = 1
import qagent.__main__
"""


@pytest.fixture
def redis():
    with Redis() as server:
        yield server


def start(agent, shop):
    argv = [*QAGENT, "init", shop.directory, "--worker", "php artisan queue:work --sleep=1"]
    agent.ini.write_text(subprocess.check_output(argv, text=True))
    agent.env["RESOURCE_AWARE_QUEUE_WORKER_ENABLED"] = "no"  # the machine may be short
    control.start(agent, program=(sys.executable, "-c", HASTY))


def unwatched(agent):
    return control.status(agent)["unwatched"]


def follow(agent, advice):
    """Make the edits that it names, and reload."""
    text = agent.ini.read_text()
    for line in re.findall(r'write "(.*?)"', advice.partition("; or")[0]):
        text = re.sub(rf"(?m)^{line.split()[0]} = .*", line, text, count=1)
    agent.ini.write_text(text)
    control.run(agent, "reload")


@pytest.mark.parametrize("on_redis", [True, False])
def test_a_queue_that_a_package_names_is_reported_with_lines_that_serve_it(
    agent, tmp_path, request, on_redis
):
    url = request.getfixturevalue("redis").url() if on_redis else None
    shop = Laravel(tmp_path / "shop", url, reporter=False)
    shop.send("thumbnail", queue="media")
    start(agent, shop)
    (problem,) = agent.wait_for(lambda: control.status(agent)["problems"], "a problem")
    assert problem.startswith('no lane watches "media" at ')
    (found,) = unwatched(agent)
    checked = agent.command("check", "--connect")
    assert (checked.returncode, found["advice"] in checked.stderr) == (0, True)

    follow(agent, found["advice"])
    agent.wait_for(lambda: shop.words("handled") == ["thumbnail"], "the job")
    agent.wait_for(lambda: control.status(agent)["state"] == "running", "a healthy status")


def test_a_prefix_that_has_changed_is_reported_with_the_new_one(agent, tmp_path, redis):
    shop = Laravel(tmp_path / "shop", redis.url(), reporter=False)
    start(agent, shop)
    shop.set(APP_NAME="New Shop")
    shop.send("one")
    agent.wait_for(lambda: control.status(agent)["problems"], "a problem")
    (found,) = unwatched(agent)
    assert (found["queue"], found["depth"], found["problem"]) == ("default", 1, True)
    line = f"prefix = new{shop.prefix[-1]}{shop.prefix}"
    assert f'write "{line}" in [broker]' in found["advice"]
    assert agent.command("check", "--connect").stderr.count(line) == 1

    follow(agent, found["advice"])
    agent.wait_for(lambda: shop.words("handled") == ["one"], "the job")


def test_a_wildcard_consumer_serves_each_tenant_and_two_brokers_share_a_name(
    agent, tmp_path, redis
):
    one, two = (Laravel(tmp_path / f"shop{n}", redis.url(n), reporter=False) for n in (1, 2))
    text = ""
    for n, shop in enumerate((one, two), 1):
        text += f"""
            [broker:shop{n}]
            url = {redis.url(n)}
            layout = laravel
            prefix = {shop.prefix}
            [{"task" if n == 1 else "consumer"}:tenants{n}]
            broker = shop{n}
            queues = tenant-*, !tenant-test
            max = 1
            directory = {shop.directory}
            command = php artisan queue:work --queue={{queue}} {"--once" * (n == 1)}
        """
    control.start(agent.configure(text))
    two.send("never", queue="tenant-test")
    for shop in (two, one):
        shop.send("job", queue="tenant-a")
        agent.wait_for(lambda shop=shop: shop.words("handled") == ["job"], "the tenant's job")
    names = [lane["name"] for lane in control.status(agent)["lanes"]]
    assert names == ["tenants1:tenant-a", "tenant-a"]


def test_one_refused_queue_is_a_problem_that_names_it_and_no_list_is_only_a_note(agent):
    acl = "user narrow on >s3cret ~open +@read +@connection -scan"
    with contextlib.closing(Redis(config=[acl])) as server:
        url = server.start().url(0, "narrow", "s3cret")
        text = (
            f"[broker]\nurl = {url}\nlayout = list\n[task:t]\nqueues = open, shut\ncommand = true"
        )
        control.start(agent.configure(text), program=(sys.executable, "-c", HASTY))
        found = agent.wait_for(
            lambda: (s := control.status(agent))["problems"] and s["notes"] and s
        )
    (problem,), (note,) = found["problems"], found["notes"]
    assert problem.startswith('queue "shut" of Redis') and "ACL" in problem
    assert note.startswith("work that no lane watches cannot be seen at Redis")
    assert [lane["health"] for lane in found["lanes"]] == ["healthy", "unknown"]
