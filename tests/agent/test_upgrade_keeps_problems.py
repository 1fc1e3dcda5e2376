"""What takes the agent time to find out, it still knows after an upgrade.

The first program is made hasty and the second is not, so only the handover can tell the second.
"""

import contextlib
import sqlite3

from tests.support import control
from tests.support.kernel import Kernel
from tests.support.upgrading import install, start, upgrade

JOBS = (
    "jobs (id INTEGER PRIMARY KEY, queue, payload, attempts, reserved_at, available_at, created_at)"
)
FAILED = "failed_jobs (id INTEGER PRIMARY KEY, uuid, queue, payload, exception, failed_at)"
FAILURE = "INSERT INTO failed_jobs VALUES (NULL, '', 'a', '{}', 'Oops', datetime('now'))"


def execute(agent, *statements):
    with contextlib.closing(sqlite3.connect(agent.directory / "db")) as db, db:
        for each in statements:
            db.execute(each)


def broker(agent, name=""):
    return f"[broker{name}]\nurl = sqlite:///{agent.directory}/db\nlayout = laravel\n"


def failure_store(agent):
    return broker(agent, ":db") + "[failed:f]\nbroker = db\ntable = failed_jobs\n"


def an_hour_ago(module, function):
    """Code that has `function` of the first program work with a clock that is an hour behind."""
    return f"""
import qagent.{module} as module
module.{function} = lambda *args, real=module.{function}: real(*args[:-1], args[-1] - 3600)
"""


def replace_with_the_real_program(agent, before=""):
    install(agent, before)
    upgrade(agent)


def problems(agent):
    return " ".join(control.status(agent)["problems"])


def test_work_that_no_lane_watches_stays_a_problem_and_is_not_logged_again(agent):
    execute(
        agent, f"CREATE TABLE {JOBS}", "INSERT INTO jobs VALUES (1, 'media', '', 0, NULL, 0, 0)"
    )
    hasty = an_hour_ago("runtime.unwatched_work", "UnwatchedWork._follow")
    start(agent, broker(agent) + "[task:a]\nqueues = a\ncommand = true", hasty)
    agent.wait_for_log('no lane watches "media"')
    replace_with_the_real_program(agent)
    (found,) = agent.wait_for(lambda: control.status(agent)["unwatched"])
    assert (found["problem"], agent.log.count('no lane watches "media"')) == (True, 1)


def test_a_broker_that_cannot_be_read_stays_a_problem(agent):
    hasty = an_hour_ago("sources.source", "Poll.__init__") + an_hour_ago(
        "runtime.lanes.lane", "Lane.__init__"
    )
    start(agent, broker(agent) + "[task:a]\nqueues = a\ncommand = true", hasty)
    agent.wait_for(lambda: "no such file" in problems(agent))
    replace_with_the_real_program(
        agent, "from qagent.runtime import unread_queues as u; u.SOURCE_GRACE = 3000"
    )
    assert "SQLite" in problems(agent)
    execute(agent, f"CREATE TABLE {JOBS}")
    agent.wait_for(lambda: not problems(agent))


def test_a_shortage_of_memory_stays_a_problem(agent):
    with contextlib.closing(Kernel(agent.directory)) as kernel:
        kernel.memory(available=100)
        made_up = "from qagent.host import kernel; import psutil\n"
        made_up += f"kernel.PROC = psutil.PROCFS_PATH = '{kernel.proc}'"
        hasty = an_hour_ago("core.memory.headroom", "LastingCondition.observe")
        start(agent, agent.task("a"), made_up + hasty, memory="free_buffer = 200M")
        agent.wait_for(lambda: "memory is short" in problems(agent))
        slow = "\nfrom qagent.core.memory import headroom; headroom.LASTING = 3000"
        replace_with_the_real_program(agent, made_up + slow)
        assert "memory is short" in problems(agent)
        kernel.memory(available=1000)
        agent.wait_for(lambda: not problems(agent))


def test_jobs_that_failed_since_the_last_look_are_counted_once(agent):
    execute(agent, f"CREATE TABLE {FAILED}", FAILURE)
    seldom = (
        "from qagent.runtime.failed import follower as f; f.BUSY_INTERVAL = f.IDLE_INTERVAL = 1e5"
    )
    start(agent, failure_store(agent) + agent.task("a"), seldom)
    agent.wait_for(lambda: control.lane(agent, "a")["jobs_failed"] == 0)
    for total in (1, 2):
        execute(agent, FAILURE)
        upgrade(agent)
        agent.wait_for(lambda: control.lane(agent, "a")["jobs_failed"] == total)  # noqa: B023
    assert control.status(agent)["failure_stores"][0]["failed"] == 2


def test_a_place_of_failed_jobs_that_comes_with_the_upgrade_covers_a_lane_that_has_worked(agent):
    execute(agent, f"CREATE TABLE {FAILED}")
    agent.fill("a", 1)
    start(agent, task := agent.task("a"))
    agent.wait_for(lambda: agent.records("end"))
    agent.configure(failure_store(agent) + task, state_directory="state")
    upgrade(agent)
    agent.wait_for(lambda: control.lane(agent, "a")["jobs_failed"] == 0)


def test_maintenance_that_ends_between_the_programs_is_over(agent):
    (down := agent.directory / "storage/framework/down").parent.mkdir(parents=True)
    down.touch()
    agent.fill("a", 2)
    start(agent, agent.task("a", "await never", directory=agent.directory, max=1))

    def is_down():
        status = control.status(agent)
        return "maintenance" in str(status["notes"] + status["problems"])

    agent.wait_for(is_down)
    install(agent, f"import os\nif 'QAGENT_HANDOVER' in os.environ: os.unlink('{down}')")
    upgrade(agent)
    agent.wait_for(lambda: not is_down())


def test_a_notice_that_sets_out_during_the_handover_is_sent_once(agent):
    slow_disk = f"""
import asyncio, os
from qagent.runtime.control import upgrader
from qagent.runtime.memory.peak_saver import PeakSaver
async def flush(self):
    open("{agent.directory}/break", "w").close()
    while not os.path.exists("{agent.directory}/sending"):
        await asyncio.sleep(0.05)
PeakSaver.flush, upgrader.NOTICE_TIME = flush, 60
"""
    send = agent.worker("echo >>sending; sleep 1")
    failing = f"[consumer:a]\ncommand = {agent.worker('await break; exit 1')}\nfailure_limit = 1\n"
    start(agent, f"{failing}[notify]\ncommand = {send}\nafter = 0", slow_disk)
    replace_with_the_real_program(agent)
    agent.wait_for_log("took a problem notice")
    assert agent.read("sending") == "\n"
