"""A real Prometheus scrapes an agent under load, and answers the shipped queries."""

import contextlib
import json
import re
import subprocess
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from qagent.runtime.metrics.catalog import Metric
from qagent.runtime.problem import ProblemKind
from tests.support.daemon import Daemon, free_port
from tests.support.redis import Redis
from tests.support.scrape import SAY, get
from tests.support.waiting import wait_for

CONTRIB = Path(__file__).parents[3] / "contrib"
ALERTS = CONTRIB / "prometheus/alerts.yml"
RULES = yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]
DASHBOARD = json.loads((CONTRIB / "grafana/qagent.json").read_text())

TARGET = 'autoscaler_target_workers{consumer="mail"}'

CONSUME = r"""
while :; do
    take || { say alive; sleep 0.1; continue; }
    say received mail 'App\\Mail'; sleep 0.2; say failed mail 'App\\Mail' 0.2
    say retried mail 'App\\Mail'; say received mail 'App\\Mail'; say handled mail 'App\\Mail' 0.01
    [ -e bad ] || { touch bad; say received mail 'App\\Bad'; say failed mail 'App\\Bad' 0.01; }
done"""


class Prometheus:
    def __init__(self, directory, target):
        self.port = free_port()
        job = {"job_name": "qagent", "static_configs": [{"targets": [f"127.0.0.1:{target}"]}]}
        settings = {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
        (directory / "prometheus.yml").write_text(json.dumps(settings))
        argv = [
            "prometheus",
            f"--config.file={directory}/prometheus.yml",
            f"--storage.tsdb.path={directory}/data",
            f"--web.listen-address=127.0.0.1:{self.port}",
        ]
        self.daemon = Daemon(argv, directory / "log")

    def ready(self):
        with contextlib.suppress(OSError):
            return get(self.port, "/-/ready")[0] == 200

    def values(self, query):
        code, body = get(self.port, "/api/v1/query?" + urlencode({"query": query}))
        assert code == 200, body
        values = [each["value"][1] for each in json.loads(body)["data"]["result"]]
        return [float(value) for value in values if value != "NaN"]


@pytest.fixture
def prometheus(tmp_path, site):
    server = Prometheus(tmp_path, site.port)
    try:
        server.daemon.wait_until(server.ready, 60)
        yield server
    finally:
        server.daemon.stop()


@pytest.fixture
def redis():
    with Redis() as server:
        yield server


def promtool(*arguments, **options):
    result = subprocess.run(["promtool", *arguments], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


def test_every_metric_and_dashboard_query_has_data_under_load(agent, site, prometheus, redis):
    text = agent.task("jobs", "take; sleep 0.5", max=1, memory="10M")
    text += agent.task("broken", "exit 3", memory="10M")
    text += "[consumer:mail]\nqueues = mail\nsource = directory\nspool = spool\nmemory = 10M\n"
    text += f"command = {agent.worker(SAY + CONSUME)}\nmin = 0\nmax = 2\n"
    for queue, count in (("jobs", 500), ("broken", 1), ("mail", 1000)):
        agent.fill(queue, count)
    # Only some sources tell of unacknowledged, delayed and old messages.
    redis.client().rpush("queues:old", json.dumps({"createdAt": 1_700_000_000}))
    text += f"[broker]\nurl = {redis.url()}\nlayout = laravel\n"
    text += "[task:old]\nqueues = old\ncommand = sleep 1\nmemory = 10M\nmax = 1\n"
    # Work that no lane watches, in the same database as a [failed:NAME].
    redis.client().rpush("queues:forgotten", json.dumps({"createdAt": 1_700_000_000}))
    text += "late_after = 1s\n[failed:dead]\nqueues = dead\n[notify]\ncommand = false\n"
    text += "[consumer:plain]\ncommand = php -r sleep(100);\nshare_code = yes\nmemory = 10M\n"
    text += "[schedule:import]\ncron = 0 0 29 2 *\ncommand = true\n"
    site.start(text, memory="free_buffer = 1M", autoscaler_interval="500ms")
    agent.command("trigger", "import", check=True)

    names = {each.exposed + "_count" * (each.kind == "histogram") for each in Metric}
    waiting = names | {
        target["expr"].replace("$instance", ".+").replace("$__rate_interval", "1m")
        for panel in DASHBOARD["panels"]
        for target in panel.get("targets", ())
    }

    def answered():
        waiting.difference_update([query for query in waiting if prometheus.values(query)])
        return not waiting

    wait_for(answered, "data for every query", 120, lambda: "\n".join([*waiting, agent.log]))
    wait_for(lambda: prometheus.values(TARGET) == [2], "the scaled size")
    assert max(prometheus.values("autoscaler_scale_up_total")) >= 1
    wait_for(lambda: prometheus.values('qagent_lane_late{lane="old"}') == [1], "a late lane")
    assert prometheus.values('qagent_unwatched_depth{queue="forgotten"}') == [1]
    promtool("check", "metrics", input=site.scrape().text)


def test_the_alert_rules_pass_their_tests_and_each_has_one():
    tests = ALERTS.with_name("alerts.test.yml")
    promtool("check", "rules", ALERTS)
    promtool("test", "rules", tests)
    assert set(re.findall(r"alertname: (\w+)", tests.read_text())) == {r["alert"] for r in RULES}


def test_alerts_use_metrics_that_exist_and_are_in_the_manual():
    manual = (CONTRIB.parent / "docs/monitoring.md").read_text()
    for rule in RULES:
        used = set(re.findall(r"\b(?:qagent|worker|messenger|autoscaler)_\w+", rule["expr"]))
        assert used <= {each.exposed for each in Metric}
        assert f"`{rule['alert']}`" in manual


def test_the_kinds_that_the_last_alert_leaves_out_exist():
    (rule,) = (each for each in RULES if each["alert"] == "QagentDegraded")
    for pattern in re.findall(r"(?:kind!~\"|\|)(\w+(?:\(.*?\))?)", rule["expr"]):
        assert any(re.fullmatch(pattern, kind.name.lower()) for kind in ProblemKind), pattern
