"""Schedules in the metrics of a real agent."""

import json
import time

from tests.support.control import run
from tests.support.schedules import schedule


def test_runs_have_their_own_series_which_outlast_a_restart(agent, site):
    text = schedule(agent, "good") + schedule(agent, "bad", "exit 3")
    text += schedule(agent, "long", "await go") + agent.task("mail")
    site.start(text, state_directory="state")
    began = time.time()
    run(agent, "trigger", "good", "--wait")
    run(agent, "trigger", "bad", "--wait", expect=1)
    run(agent, "trigger", "long")
    page = site.until(lambda page: page("qagent_schedule_running_seconds", lane="long"))
    success = page.by("qagent_schedule_last_success_time_seconds", "lane")
    assert list(success) == ["good"] and began - 1 < success["good"] < time.time() + 1
    assert page("qagent_schedule_next_run_time_seconds", lane="good") > began
    assert page.by("qagent_schedule_failed", "lane") == {"good": 0, "bad": 1, "long": 0}
    assert page.by("qagent_problems", "kind") == {"run_failed": 1}
    assert (page("qagent_slots_used"), page("qagent_schedule_slots_used")) == (0, 1)
    for name in ("queue_readable", "lane_workers", "lane_failing", "task_starts_total"):
        assert list(page.by(f"qagent_{name}", "lane")) == ["mail"]

    agent.touch("go")
    run(agent, "pause", "good")
    agent.stop()
    stored = json.loads(agent.read("state/schedules.json"))
    stored["schedules"]["long"]["counted_to"] = 1_700_000_000  # before 29 February 2024
    (agent.directory / "state/schedules.json").write_text(json.dumps(stored))
    agent.start().wait_for_log("long skipped")
    page = site.until(lambda page: page("qagent_schedule_skipped", lane="long"))
    assert page("qagent_schedule_missed_total", lane="long") >= 1
    assert page("qagent_schedule_last_success_time_seconds", lane="good") == success["good"]
    assert page("qagent_schedule_failed", lane="bad") == 1
    assert page("qagent_schedule_next_run_time_seconds", lane="good") is None


def test_a_channel_that_fails_shows(agent, site):
    site.start(schedule(agent, "bad", "exit 3") + "[notify]\ncommand = false\nafter = 0\n")
    assert site.scrape().by("qagent_notify_failing", "channel") == {"command": 0}
    run(agent, "trigger", "bad")
    assert site.until(lambda page: page("qagent_notify_failing"))("qagent_notify_unsent") == 1
