"""Schedules on the real clock. All of them share one host and the same four minutes."""

import json
import time
from collections import Counter
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.provision import provision
from tests.system.conftest import SUITE
from tests.system.shop import VAR, Shop, from_manual

pytestmark = pytest.mark.container

ROOT = Path(__file__).parents[2]
SHOP, TWIN = "/srv/shop/current", "/srv/shop/twin"  # the twin is run as by cron
MINUTES = [0, 1, 2, 3]
SLOTS = 3

APPLICATIONS = f"""
cd /opt/test && python3 -B -c '
from pathlib import Path
from tests.support.applications import Laravel
Laravel(Path("{SHOP}"), reporter=False)
'
cp /srv/shop/Kernel.php {SHOP}/app/Console/
cp -r {SHOP} {TWIN}
chown -R www-data: {SHOP} {TWIN}
"""
# Like cron, it starts the command each minute, whatever has become of the last one.
AS_CRON = f"""
systemd-run --unit=as-cron --on-calendar=minutely --timer-property=AccuracySec=100ms \
    --uid=www-data --working-directory={TWIN} --property=KillMode=process \
    sh -c 'php artisan schedule:run &'
"""
AS_INIT_WRITES = "user = www-data\nshare_code = yes\n"
WORKER = f"""
[consumer:worker]
command = php artisan queue:work
directory = {SHOP}
processes = 1
{AS_INIT_WRITES}
"""

# The other agents do not depend on how much memory the machine has left.
OTHER_AGENT = """
[memory]
enabled = no
[agent]
socket = /run/{name}/control.sock
state_directory = /var/lib/{name}
"""
LONG_JOBS = f"""
[task:long]
source = directory
spool = {VAR}/spool
queues = jobs
command = sleep 1000
batch_size = 1
max = 9
"""
MISHAPS = f"""
[notify]
command = sh -c 'cat >>{VAR}/notices; echo >>{VAR}/notices'
after = 5s
[schedule:failing]
cron = * * * * *
every_host = yes
command = sh -c 'exit 3'
[schedule:overlapping]
cron = * * * * *
every_host = yes
command = sleep 1000
[schedule:overdue]
cron = * * * * *
every_host = yes
command = sh -c 'sleep 1000 &'
timeout = 2s
"""
# The packaged units under another name, since Laravel has the service.
WINDOWS = """
cd /lib/systemd/system
cp qagent.timer /etc/systemd/system/windows.timer
sed 's/Directory=qagent/Directory=windows/; s|qagent run|& -c /etc/windows.ini|' qagent.service \
    >/etc/systemd/system/windows.service
systemctl daemon-reload
systemctl start windows.timer
"""


class Note(NamedTuple):
    """A line that a job has written at its start or its end."""

    name: str
    event: str
    minute: int
    second: float
    detail: str


class Minutes:
    def __init__(self, shop):
        self.shop = shop
        self.first = None  # in minutes since the epoch
        self.seen = {}  # what would be gone by the end

    def begin(self):
        self.first = int(time.time() + 10) // 60 + 1
        self.shop.machine.write(f"{VAR}/first-minute", str(self.first))

    def sleep_until(self, minute):
        time.sleep(max((self.first + minute) * 60 - time.time(), 0))

    def notes(self, file):
        notes = []
        for name, event, at, detail in map(str.split, self.shop.read(file).splitlines()):
            minute, second = divmod(float(at), 60)
            notes.append(Note(name, event, int(minute) - self.first, second, detail))
        return notes

    def starts(self, file):
        return [x for x in self.notes(file) if x.event == "start" and x.minute in MINUTES]

    def wait_for(self, file, event, *names):
        def found():
            return Counter(x.name for x in self.notes(file) if x.event == event) >= Counter(names)

        self.shop.wait_for(found, f"the {event} of {names} in {file}")

    def status(self, agent="qagent"):
        command = f"qagent status --json -c /etc/{agent}.ini"
        return json.loads(self.shop.machine.run(command, check=False).stdout)

    def locks(self, application):
        return self.shop.run(f"find {application}/storage/framework/cache -type f").split()


def laravel(release):
    section = from_manual("schedules.md", "[schedule:laravel]")
    return f"{section}{AS_INIT_WRITES}env = RELEASE={release}\n{WORKER}"


def noted(name, file, seconds=0, priority=0):
    command = f"/srv/shop/note.sh {name} {VAR}/{file} {seconds}"
    return f"[schedule:{name}]\ncron = * * * * *\npriority = {priority}\ncommand = {command}\n"


def start_laravel(shop):
    shop.machine.copy(ROOT / "tests/support", "/opt/test/tests/support")
    shop.run(f"set -e; {APPLICATIONS}{AS_CRON}")
    shop.override_unit(from_manual("systemd.md", "AmbientCapabilities="))
    shop.configure(laravel(release=1))
    shop.run("systemctl start qagent")


def start_fleet(shop):
    """Its pools are full. The second member also has the schedules that go wrong."""
    shop.run(f"cd {VAR}/spool/jobs; touch $(seq 30)")
    for member in (1, 2, 3):
        name = f"member{member}"
        text = OTHER_AGENT.format(name=name) + (
            f"pool_size = 2\nschedule_slots = {SLOTS}\nfleet_size = 3\nfleet_member = {member}\n"
        )
        text += LONG_JOBS + noted("urgent", name, priority=1) + MISHAPS * (member == 2)
        text += "".join(noted(f"job{number}", name, seconds=1) for number in range(20))
        shop.machine.write(f"/etc/{name}.ini", text)
        shop.run(f"systemd-run --unit={name} --service-type=notify qagent run -c /etc/{name}.ini")


def start_timer(shop):
    text = OTHER_AGENT.format(name="windows") + "timer_runtime = 15s\n" + noted("job", "windows")
    shop.machine.write("/etc/windows.ini", text)
    shop.run(f"set -e; {WINDOWS}")
    shop.wait_for(lambda: "started:" in shop.run("journalctl -u windows"), "the first window")


def live_through(minutes):
    shop, seen = minutes.shop, minutes.seen
    minutes.sleep_until(0)
    minutes.wait_for("current", "start", "background", "long")
    seen["locks"] = minutes.locks(SHOP)
    seen["restart"] = shop.run("qagent restart --rolling")
    shop.configure(laravel(release=2))
    shop.run("systemctl reload qagent")
    seen["deployed"] = minutes.notes("current")
    minutes.sleep_until(3.5)
    for copy in ("current", "twin"):
        minutes.wait_for(copy, "end", "background", "background", "long")
    shop.wait_for(lambda: not shop.run("pgrep -f 'schedule:[f]inish' || true"), "the last callback")
    shop.wait_for(lambda: len(minutes.starts("member1")) >= 21 * len(MINUTES), "the fleet's runs")


@pytest.fixture(scope="module")
def minutes():
    with provision("nspawn", SUITE, rabbitmq=False) as machine:
        minutes = Minutes(Shop(machine))
        for start in (start_laravel, start_fleet, start_timer):
            start(minutes.shop)
        minutes.begin()
        live_through(minutes)
        yield minutes


def test_laravels_tasks_run_as_they_do_under_cron(minutes):
    ours, crons = (
        sorted((x.name, x.event, x.minute) for x in minutes.notes(copy))
        for copy in ("current", "twin")
    )
    assert ours == crons
    assert [(name, minute) for name, event, minute in ours if event == "start"] == [
        *(("background", minute) for minute in (0, 2)),
        ("long", 0),
        *(("tick", minute) for minute in MINUTES),
    ]
    assert ("long", "end", 3) in ours


def test_a_rolling_restart_and_a_reload_leave_the_runs_alone(minutes):
    assert "replacing 1 worker, one per lane at a time" in minutes.seen["restart"]
    assert ("long", "end") not in [(x.name, x.event) for x in minutes.seen["deployed"]]
    ticks = [x.detail for x in minutes.starts("current") if x.name == "tick"]
    assert (ticks[0], ticks[-1]) == ("1,www-data,shared", "2,www-data,shared")
    status = minutes.status()
    assert (status["problems"], status["pool"]["failed"]) == ([], 0)
    assert " gets SIG" not in minutes.shop.log()


def test_no_lock_is_left_behind(minutes):
    assert len(minutes.seen["locks"]) == 2
    assert minutes.locks(SHOP) == minutes.locks(TWIN) == []


def test_a_run_starts_in_its_minute_while_the_pool_is_full_of_long_jobs(minutes):
    """How soon depends on the machine's load, so that is only printed."""
    starts = [x for x in minutes.starts("member1") if x.name == "urgent"]
    print("seconds after the minute:", [round(x.second, 3) for x in starts])
    assert [x.minute for x in starts] == MINUTES
    pool = minutes.status("member1")["pool"]
    assert pool["in_use"] == pool["size"]


def test_twenty_runs_that_are_due_together_all_happen_within_their_slots(minutes):
    starts = [(x.name, x.minute) for x in minutes.starts("member1") if x.name != "urgent"]
    assert sorted(starts) == sorted((f"job{n}", minute) for n in range(20) for minute in MINUTES)
    going = accumulate(1 if x.event == "start" else -1 for x in minutes.notes("member1"))
    assert 1 < max(going) <= SLOTS


@pytest.mark.parametrize(
    ("lane", "kind", "text"),
    [
        ("failing", "run_failed", "ended with exit code 3"),
        ("overlapping", "run_skipped", "the run before it is still going"),
        ("overdue", "run_failed", "was stopped"),
    ],
)
def test_a_failing_or_overrunning_schedule_is_a_problem_and_a_notice(minutes, lane, kind, text):
    problems = minutes.status("member2")["problems"]
    assert [each for each in problems if each.startswith(lane) and text in each]

    def told():
        notices = map(json.loads, filter(None, minutes.shop.read("notices").splitlines()))
        return [each for notice in notices for each in notice["problems"] if each["lane"] == lane]

    [problem] = minutes.shop.wait_for(told, "the notice")
    assert problem["kind"] == kind
    assert text in problem["text"]


def test_three_agents_of_one_fleet_run_it_once(minutes):
    members = ("member1", "member2", "member3")
    starts = [x for member in members for x in minutes.starts(member) if x.name == "urgent"]
    assert [x.minute for x in starts] == MINUTES
    assert minutes.status("member3")["problems"] == []


def test_the_timers_windows_miss_no_run_and_repeat_none(minutes):
    starts = minutes.starts("windows")
    assert [x.minute for x in starts] == MINUTES
    assert len({x.detail for x in starts}) > 1, "one agent made them all"
