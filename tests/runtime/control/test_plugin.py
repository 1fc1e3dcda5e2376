"""The settings plugin."""

import shutil
from pathlib import Path

from tests.support.control import run, start, status

# It evaluates the file `answer`, so that one agent can be given many.
PLUGIN = """
import pathlib, sys, time

def settings(status):
    here = pathlib.Path(__file__).parent
    with open(here / "calls", "a") as calls:
        calls.write(".")
    return eval((here / "answer").read_text())
"""


def answer(agent, expression):
    (agent.directory / "draft").write_text(expression)
    (agent.directory / "draft").rename(agent.directory / "answer")


def start_with(agent, expression, text=""):
    (agent.directory / "tune.py").write_text(PLUGIN)
    answer(agent, expression)
    agent.configure(text, pool_size=2, settings_plugin="tune:settings", autoscaler_interval="100ms")
    return start(agent)


def pool_size(agent):
    return status(agent)["pool"]["size"]


def test_its_values_lie_between_the_file_and_set(agent):
    start_with(agent, "{'pool_size': 3, 'prefer': ['big', 'sync'], 'enabled': False}")
    agent.wait_for(lambda: pool_size(agent) == 3)
    assert "Plugin: pool_size=3, prefer=big, sync, enabled=no" in run(agent, "status")
    run(agent, "set", "pool_size=4")
    answer(agent, "{'pool_size': 5}")
    agent.wait_for(lambda: status(agent)["plugin"] == {"pool_size": "5"})
    assert pool_size(agent) == 4
    run(agent, "reload")
    assert pool_size(agent) == 5
    answer(agent, "None")
    agent.wait_for(lambda: pool_size(agent) == 2)


def test_one_that_raises_or_returns_nonsense_is_reported_and_changes_nothing(agent):
    start_with(agent, "{'pool_size': 3}").wait_for(lambda: pool_size(agent) == 3)
    for expression, fault in {
        "1 / 0": "raised ZeroDivisionError",
        "sys.exit(1)": "raised SystemExit",
        "[1]": "returned a list",
        "{'pool_size': object()}": 'for "pool_size"',
        "{'pool_size': float('nan')}": "cannot be set",
        "{'pool_size': 4, 5: 6}": 'no setting "5"',
    }.items():
        answer(agent, expression)
        agent.wait_for(lambda: fault in str(status(agent)["problems"]), fault)  # noqa: B023
        assert pool_size(agent) == 3
    calls = len(agent.read("calls"))
    agent.wait_for(lambda: len(agent.read("calls")) > calls + 3)
    agent.wait_for_log("cannot be set")
    assert agent.log.count("cannot be set") == agent.log.count("ZeroDivisionError") == 1
    answer(agent, "{}")
    agent.wait_for(lambda: status(agent)["state"] == "running")
    agent.stop()


def test_one_that_hangs_is_reported_and_holds_up_neither_work_nor_the_exit(agent):
    start_with(agent, "time.sleep(1000)", agent.task("a"))
    agent.wait_for_log("has not returned")
    agent.fill("a", 3)
    agent.wait_for(lambda: agent.depth("a") == 0)
    assert agent.read("calls") == "."
    agent.stop()


def test_the_shipped_example_follows_the_backlog(agent):
    example = Path(__file__).parents[3] / "contrib/plugins/night_shift.py"
    shutil.copy(example, agent.directory)

    def publish(depth):
        (agent.directory / "depth").write_text(str(depth))
        agent.wait_for(lambda: status(agent)["lanes"][0]["depth"] == depth)

    text = f"""
        [task:p]
        queues = publish.price
        source = command
        depth_command = cat {agent.directory}/depth
        command = sleep 1000
        max = 1
    """
    start(agent.configure(text, settings_plugin="night_shift:settings", autoscaler_interval=0.1))
    publish(20_000)
    agent.wait_for(lambda: status(agent)["plugin"].get("prefer") == "publish")
    publish(10)
    agent.wait_for(lambda: "prefer" not in status(agent)["plugin"])
    assert "settings_plugin night_shift" not in agent.log
