"""What the real agent serves under /ui, and to whom."""

import json
from urllib.request import urlopen

import pytest

from tests.support.control import pids, run, status
from tests.support.scrape import get

QUICK = "backoff_base = 10ms\nbackoff_max = 200ms\n"
PATHS = ("/ui", "/ui/", "/ui/data", "/ui/page.js")


def test_it_names_the_problems_of_status_and_quotes_no_command_output_or_secret(agent, site):
    directory = agent.directory
    (directory / "plug.py").write_text("def settings(status): raise ValueError('PRIVATE-plugin')")
    counter = directory / "PRIVATE-counter"
    counter.write_text("#!/bin/sh\necho PRIVATE-depth; exit 4\n")
    counter.chmod(0o755)
    noisy = agent.worker("echo PRIVATE-out; echo PRIVATE-err >&2; exit 3")
    text = agent.task("fails", command=f"{noisy} PRIVATE-word", env="TOKEN=PRIVATE-token") + QUICK
    text += f"""
[consumer:absent]
command = {directory}/PRIVATE-release
{QUICK}
[task:counted]
queues = counted
source = command
depth_command = {counter}
command = true

[consumer:rolled]
command = {agent.worker("[ -e broken ] && echo PRIVATE-new && exit 5; record ready; await never")}
processes = 2
{QUICK}
"""
    agent.fill("fails", 1)
    (directory / "PRIVATE-release").symlink_to("/bin/false")
    site.start(text, settings_plugin="plug:settings")
    (directory / "PRIVATE-release").unlink()
    pids(agent, 2)
    agent.touch("broken")
    run(agent, "restart", "--rolling", "rolled", expect=1)
    agent.ini.write_text(agent.ini.read_text() + "PRIVATE-line\n")
    run(agent, "reload", expect=78)

    def quotes_all(told):
        text = json.dumps(told).replace("PRIVATE-out", "PRIVATE-err")
        sources = ("plugin", "err", "release", "counter", "depth", "new")
        return all(f"PRIVATE-{source}" in text for source in sources) and told

    data = agent.wait_for(lambda: (data := site.data())["problems"]["count"] == 5 and data)
    # A lane's last failure is quoted between its tries, and not during one.
    told = agent.wait_for(lambda: quotes_all(status(agent)), "a status that quotes each source")
    shown = json.dumps(data).replace(f"-c {agent.ini}", "")  # which its commands need
    assert "PRIVATE" not in shown and str(directory) not in shown

    assert data["state"] == told["state"] == "degraded"
    assert len(told["problems"]) == len(site.health()[1]["reasons"]) == 5
    assert [each["text"] for each in data["problems"]["first"]] == [
        "settings_plugin fails",
        "fails is failing",
        "absent is failing",
        "rolled keeps its old workers, because new ones fail",
        "the depth_command of counted fails: it ended with exit code 4",
    ]
    assert data["notes"]["first"][0]["text"] == "the last reload was refused"
    lanes = {lane["name"]: lane for lane in data["lanes"]}
    assert lanes["counted"]["reason"] == "the depth_command fails: it ended with exit code 4"
    assert lanes["fails"]["failures"][0]["ending"] == "exit code 3"
    assert lanes["absent"]["failures"][0]["ending"].startswith("could not start")


def test_on_loopback_a_foreign_host_gets_health_and_metrics_but_not_the_page(agent, site):
    site.start(agent.task("a"))
    foreign = {"Host": f"shop.example:{site.port}"}
    for path in PATHS:
        code, body = get(site.port, path, foreign)
        assert code == 403 and "localhost" in body
        assert get(site.port, path, {"Host": "localhost:8000"})[0] in (200, 302)
    assert [get(site.port, path, foreign)[0] for path in ("/", "/metrics")] == [200, 200]
    assert get(site.port, "/ui/../pages.py") == (404, "use / or /metrics or /ui\n")
    with urlopen(f"http://127.0.0.1:{site.port}/ui/") as response:
        policy = response.headers["Content-Security-Policy"]
        assert response.url.endswith("/ui")
    assert policy.startswith("default-src 'none';") and "unsafe" not in policy


@pytest.mark.parametrize("http", ["off", "ui = no", "ui = yes"])
def test_nothing_of_the_page_is_loaded_unless_it_is_served(agent, site, http):
    section = "" if http == "off" else f"{site.section}{http}\n"
    agent.configure(section + agent.task("a")).start(env={"PYTHONPROFILEIMPORTTIME": "1"})
    agent.wait_for_log("started:")
    assert ("qagent.runtime.ui.pages" in agent.log) == (http == "ui = yes")
    if http == "ui = no":
        assert {get(site.port, path)[0] for path in PATHS} == {404}
        assert site.health()[0] == 200
        agent.configure(site.section + agent.task("a"))
        assert "replaced in place to apply http.ui" in run(agent, "reload")
        assert get(site.port, "/ui")[0] == 200
