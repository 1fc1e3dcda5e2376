"""Deploys of real Laravel by a release link, with the unedited file that `qagent init` writes."""

import shutil
import subprocess

import pytest

from tests.support import control
from tests.support.agent import QAGENT, is_alive
from tests.support.applications import Laravel, timed
from tests.support.redis import Redis

pytestmark = pytest.mark.server

JOB_BEGINS = "$this->record('tries');"


@pytest.fixture
def redis():
    with Redis() as server:
        yield server


def start(agent, directory, redis, reporter):
    shop = Laravel(directory / "releases/1", redis.url(), reporter=reporter)
    shop.directory = directory / "current"
    shop.directory.symlink_to("releases/1")
    argv = [*QAGENT, "init", shop.directory]
    agent.ini.write_text(subprocess.run(argv, capture_output=True, text=True, check=True).stdout)
    control.start(agent, env={"RESOURCE_AWARE_QUEUE_WORKER_ENABLED": "no"})  # it may be short
    return shop


def deploy(shop, number, file=None, old="", new=""):
    """The first release, with one change."""
    releases = shop.directory.with_name("releases")
    release = shutil.copytree(releases / "1", releases / str(number))
    if file:
        text = (release / file).read_text()
        assert old in text
        (release / file).write_text(text.replace(old, new))
    (link := releases / "next").symlink_to(release)
    link.replace(shop.directory)


def test_a_release_that_cannot_boot_fails_while_every_lane_is_at_zero(agent, tmp_path, redis):
    shop = start(agent, tmp_path, redis, reporter=False)
    assert control.workers(agent) == {}
    deploy(shop, 2, "bootstrap/app.php", "return $app;", "return new Missing();")
    said = control.run(agent, "restart", "--rolling", expect=1)
    assert "default cannot run the new release: exit code 255" in said
    assert 'Class "Missing" not found' in said

    deploy(shop, 3)  # and no command, since init has written `restart_on`
    agent.wait_for_log(f"{shop.directory} changed: restarting")
    shop.send("one")
    agent.wait_for(lambda: shop.words("handled") == ["one"], "the job")
    agent.wait_for(lambda: not control.status(agent)["problems"], "the end of the problem")


def test_a_release_whose_jobs_die_is_halted_though_its_workers_report(agent, tmp_path, redis):
    shop = start(agent, tmp_path, redis, reporter=True)
    shop.send(*(timed(1, number) for number in range(600)))
    agent.wait_for(lambda: len({job.pid for job in shop.records("handled")}) == 4, "four workers")
    old = control.workers(agent)["default"]
    deploy(shop, 2, "app/Jobs/SendMail.php", JOB_BEGINS, "sleep(4); exit(255);")
    said = control.run(agent, "restart", "--rolling", expect=1)
    assert "default keeps its other workers, because a new one failed: exit code 255" in said
    handled = tmp_path / "releases/1/handled"
    before = len(handled.read_text())
    agent.wait_for(lambda: len(handled.read_text()) > before, "a job of the old release")
    assert sum(map(is_alive, old)) == 3

    deploy(shop, 3)
    assert control.run_json(agent, "restart", "--rolling", "--no-wait")["proved"]
    agent.wait_for(lambda: not any(map(is_alive, old)), "the old workers go")
