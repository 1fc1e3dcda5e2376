"""Many upgrades in place under the shipped unit, with all kinds of work going on.

$QAGENT_TEST_UPGRADES says how many, from 12 up. `pytest -s` shows the longest wait of a job.
"""

import itertools
import json
import os
import re
import time
from collections import Counter, defaultdict
from typing import NamedTuple

import pytest

from tests.system.conftest import KIND
from tests.system.shop import SHORT_WINDOWS, VAR, from_manual

UPGRADES = int(os.environ.get("QAGENT_TEST_UPGRADES", 12 if KIND == "vm" else 14))
UNDER_THE_TIMER = max(UPGRADES // 5, 6)
PACE = 3 if KIND == "vm" else 0.2  # seconds between two jobs, lines or scrapes
PLENTY, SHORT = 8000, 74  # MiB: just above the kill level of the buffer below

PHP = "command = php -dmemory_limit=-1 counting.php"
SPOOL = f"source = directory\nspool = {VAR}/spool\nsuccess_codes = 0, 3, 42"
EVERY_LANE = f"directory = /srv/shop\nuser = www-data\nenv = PACE={PACE}"
SECTIONS = {
    "task:short": f"{PHP} short\n{SPOOL}\nqueues = short\nshare_code = yes\nmax = 3",
    "task:long": f"{PHP} long\n{SPOOL}\nqueues = long\nshare_code = yes\nmemory = 60M",
    "task:growing": f"{PHP} growing\n{SPOOL}\nqueues = growing\nmemory = 10M",
    "task:tenants": "command = python3 -S tenants.py work {queue}\nqueues = tenant-*\nmax = 1",
    "consumer:standing": f"{PHP} standing-consumer ledger\nshare_code = yes",
    "consumer:drained": f"{PHP} drained-consumer finish",
    "consumer:rolled": f"{PHP} rolled-consumer finish\nprocesses = 3\nhealthy_after = 1s",
    "schedule:report": f"{PHP} report finish\ncron = @yearly",
    "schedule:minutely": f"{PHP} minutely ledger\ncron = * * * * *",
}
CONFIG = f"""{SHORT_WINDOWS}pool_size = 20
stats_interval = {5 * PACE:g}s
[memory]
free_buffer = 100M
max_hold = 1h
[http]
listen = 9310
[broker]
url = sqlite:///{VAR}/db
layout = laravel
""" + "".join(f"[{name}]\n{keys}\n{EVERY_LANE}\n" for name, keys in SECTIONS.items())


class Entry(NamedTuple):
    worker: str
    lane: str
    at: float
    words: list[str]


class Footprint(NamedTuple):
    descriptors: int
    cgroups: int
    processes: int
    resident: int


class Upgraded:
    """A shop with the agent at work, a feeder of short jobs and a scraper."""

    def __init__(self, shop):
        self.shop = shop
        self.statuses, self.durations = [], []

    def start(self, unit):
        shop = self.shop
        shop.run(f"cd {VAR}; install -d -m 777 taken spool/short spool/long spool/growing")
        shop.run(f"install -m 666 /dev/null {VAR}/ledger")
        self.set_memory(PLENTY)
        shop.override_unit(
            from_manual("systemd.md", "AmbientCapabilities="),
            *("BindReadOnlyPaths=", f"BindReadOnlyPaths={VAR}/meminfo:/proc/meminfo"),
        )
        shop.configure(CONFIG)
        self._run_beside("feeder", f"tenants.py feed {PACE}")
        shop.wait_for(lambda: shop.read("fed"), "the first job")
        shop.run(f"systemctl start qagent.{unit}")
        shop.wait_for(lambda: shop.unit("ActiveState") == "active", "the agent")
        self.pid = shop.unit("MainPID")
        self._run_beside("scraper", f"scrape.py 9310 {PACE}")
        self.wait_for_lanes("took", {"tenant-0": 1, "tenant-1": 1, "tenant-2": 1})

    def set_memory(self, mebibytes):
        text = f"MemTotal: 16000000 kB\nMemFree: 1024 kB\nMemAvailable: {mebibytes << 10:9} kB\n"
        self.shop.machine.run(f"dd of={VAR}/meminfo conv=notrunc", input=text)

    def touch(self, name):
        self.shop.run(f"touch {VAR}/{name}")

    def send(self, queue, job, code, until):
        self.shop.run(f"cd {VAR}; echo {job} 0 >>fed; echo {code} {until} >{job}")
        self.shop.run(f"cd {VAR}; mv {job} spool/{queue}")

    def upgrade(self, times=1):
        for _ in range(times):
            began = time.monotonic()
            assert self.shop.run("qagent upgrade").startswith("replaced qagent")
            self.durations.append(time.monotonic() - began)
            self.statuses.append(self.status())

    def status(self):
        return json.loads(self.shop.machine.run("qagent status --json", check=False).stdout)

    def ledger(self, kind):
        rows = (line.split() for line in self.shop.read("ledger").splitlines())
        return [Entry(*row[:2], float(row[2]), row[4:]) for row in rows if row[3] == kind]

    def lanes(self, kind):
        return Counter(each.lane for each in self.ledger(kind))

    def wait_for_lanes(self, kind, least):
        self.shop.wait_for(lambda: self.lanes(kind) >= Counter(least), f"{least} {kind}")

    def fed(self):
        return {job: float(at) for job, at in map(str.split, self.shop.read("fed").splitlines())}

    def come_to_rest(self):
        self.touch("quiet")
        self.shop.wait_for(lambda: len(self.ledger("took")) >= len(self.fed()), "every job taken")

    def footprint(self):
        group = f"$(findmnt -no TARGET -t cgroup2){self.shop.unit('ControlGroup')}"
        counts = self.shop.run(
            f"""
            ls /proc/{self.pid}/fd | wc -l
            find {group} -type d | wc -l
            find {group} -name cgroup.procs | xargs cat | wc -l
            awk '/RssAnon/ {{print $2}}' /proc/{self.pid}/status
            """
        )
        return Footprint(*map(int, counts.split()))

    def _run_beside(self, unit, command):
        options = f"--working-directory=/srv/shop --property=StandardOutput=file:{VAR}/{unit}"
        self.shop.run(f"systemd-run --collect --unit={unit} {options} python3 {command}")


@pytest.fixture
def agent(shop):
    agent = Upgraded(shop)
    yield agent
    agent.set_memory(PLENTY)
    shop.run(f"cd {VAR}; touch finish room over; systemctl stop feeder scraper; true")


@pytest.mark.parametrize(
    ("unit", "upgrades"), [("service", UPGRADES - UNDER_THE_TIMER), ("timer", UNDER_THE_TIMER)]
)
def test_upgrades_disturb_no_work_and_leave_nothing_behind(shop, agent, unit, upgrades):
    agent.start(unit)
    agent.send("long", "first", 42, "over")
    agent.send("long", "second", 3, "over")
    agent.wait_for_lanes("began", {"long": 2, "rolled-consumer": 3, "drained-consumer": 1})
    agent.come_to_rest()
    agent.upgrade()
    before = min((agent.footprint() for _ in range(5)), key=sum)

    each = max((upgrades - 2) // 4, 1)
    began = time.time()
    shop.run(f"rm {VAR}/quiet")
    amid_a_drain_a_rollout_and_a_run(shop, agent, each)
    agent.upgrade(upgrades - 2 - 3 * each)
    agent.come_to_rest()
    fed = agent.fed()
    waits = [x.at - fed[x.words[0]] for x in agent.ledger("took") if fed[x.words[0]] > began]
    minutes = [x.at // 60 for x in agent.ledger("began") if x.lane == "minutely"]
    assert all(later == earlier + 1 for earlier, later in itertools.pairwise(minutes))
    amid_a_hold(shop, agent, each)  # in which jobs and runs wait for memory

    agent.upgrade()
    expect_no_growth(shop, agent, before)
    agent.touch("over")
    agent.wait_for_lanes("ended", {"long": 2})
    assert {(x["pid"], x["run"], x["timer"]) for x in agent.statuses} == {
        (int(agent.pid), agent.statuses[0]["run"], "qagent.timer" if unit == "timer" else None)
    }
    shop.run("systemctl stop feeder scraper; systemctl stop qagent.timer qagent")
    assert shop.unit("Result") == "success"

    expect_each_job_done_once(agent)
    expect_every_line_and_exit_code(shop, agent)
    expect_no_counter_went_back(shop, agent)
    assert [x["upgrades"] for x in agent.statuses] == list(range(1, upgrades + 1))
    assert not shop.log("--priority=err")
    slowest = max(agent.durations)
    print(f"\n{upgrades} upgrades of up to {slowest:.2f}s, {len(waits)} jobs, and the longest")
    print(f"wait was {max(waits):.2f}s; {before} at first")
    # The command also pays for the trial, and a slow machine stretches both alike.
    assert max(waits) < 2 + 2 * slowest


def amid_a_drain_a_rollout_and_a_run(shop, agent, upgrades):
    """So many upgrades while all three wait for a job to end, and as many while they go on."""
    shop.run("qagent trigger report; qagent restart drained")
    command = "qagent restart --rolling rolled"
    shop.run(f"({command}; echo exit $?) >{VAR}/rollout 2>&1 </dev/null &")
    agent.wait_for_lanes("signalled", {"drained-consumer": 1, "rolled-consumer": 1})
    agent.wait_for_lanes("began", {"report": 1})
    agent.upgrade(upgrades)
    lanes = {each["name"]: each for each in agent.statuses[-1]["lanes"]}
    assert (lanes["drained"]["draining"], lanes["rolled"]["draining"]) == (1, 1)
    assert lanes["report"]["schedule"]["running"]

    agent.touch("finish")
    agent.upgrade(upgrades)
    shop.wait_for(lambda: re.search(r"(?m)^exit \d", shop.read("rollout")), "the rollout's end")
    assert shop.read("rollout").endswith("exit 0\n")
    agent.wait_for_lanes("began", {"drained-consumer": 2, "rolled-consumer": 6})
    assert agent.lanes("signalled") == {"drained-consumer": 1, "rolled-consumer": 3}


def amid_a_hold(shop, agent, upgrades):
    def frozen():
        group = f"$(findmnt -no TARGET -t cgroup2){shop.unit('ControlGroup')}"
        return "frozen 1" in shop.run(f"cat {group}/workers/*/cgroup.events; true")

    agent.send("growing", "greedy", 0, "room")
    agent.wait_for_lanes("took", {"growing": 1})
    agent.set_memory(SHORT)
    agent.touch("grow")
    shop.wait_for(lambda: "growing worker" in shop.log("--grep='is held' | cat"), "a hold")
    shop.wait_for(frozen, "the freezer")
    grown = shop.read("grown")
    agent.upgrade(upgrades)
    assert "growing" in [x["name"] for x in agent.statuses[-1]["lanes"] if x["held"]]
    assert shop.read("grown") == grown
    agent.set_memory(PLENTY)
    agent.touch("room")
    agent.wait_for_lanes("ended", {"growing": 1})


def expect_no_growth(shop, agent, before):
    """The first hold has added the releaser, with its pipe and its list."""
    most = Footprint(
        before.descriptors + 2, before.cgroups, before.processes + 1, before.resident * 1.15
    )
    seen = []

    def within():
        seen.append(agent.footprint())
        return all(now <= limit for now, limit in zip(seen[-1], most, strict=True))

    try:
        shop.wait_for(within, f"a footprint within {most}", timeout=90)
    finally:
        print(f"\n{seen[-1]} at last")


def expect_each_job_done_once(agent):
    assert sorted(each.words[0] for each in agent.ledger("took")) == sorted(agent.fed())
    began, starts = agent.ledger("began"), agent.lanes("began")
    assert {each.worker for each in began} <= {each.worker for each in agent.ledger("ended")}
    assert all(lane.endswith("consumer") for lane in agent.lanes("signalled"))
    standing = {"standing-consumer": 1, "drained-consumer": 2, "rolled-consumer": 6, "report": 1}
    assert {lane: starts[lane] for lane in standing} == standing
    sharing = {"short", "long", "standing-consumer"}
    for each in began:  # its user, whether it has capabilities, and whether it shares code
        assert each.words == ["www-data", "0", str(int(each.lane in sharing))], each


def expect_every_line_and_exit_code(shop, agent):
    printed, ended = defaultdict(list), agent.ledger("ended")
    for worker, line in re.findall(r"(?m)^\[worker (\d+) \S+\] (.*)", shop.log("-o cat")):
        printed[worker].append(line)
    assert printed == {
        each.worker: [f"line {n + 1}" for n in range(int(each.words[1]))] for each in ended
    }
    last = shop.statistics()[-1]
    assert json.loads(last["QAGENT_EXIT_CODES"]) == Counter(each.words[0] for each in ended)
    assert (last["QAGENT_WORKERS_SPAWNED"], last["QAGENT_WORKERS_FAILED"]) == (str(len(ended)), "0")


def expect_no_counter_went_back(shop, agent):
    assert set(shop.read("scraper").splitlines()) == {"ok"}
    statistics = shop.statistics()
    assert [int(x["QAGENT_ENTRY"]) for x in statistics] == list(range(1, len(statistics) + 1))
    series = [
        *([x[key] for x in agent.statuses] for key in ("uptime", "upgrades")),
        [x["pool"]["spawned"] for x in agent.statuses],
        *(
            [float(x[f"QAGENT_{key}"]) for x in statistics]
            for key in ("CYCLES_TOTAL", "WORKERS_SPAWNED", "SECONDS_WORKING")
        ),
    ]
    assert [each for each in series if each != sorted(each)] == []
