"""Memory against a real kernel: its cgroups, its page cache and its OOM killer."""

import json

import pytest

from qagent.service.log.messages import Message
from tests.support.kernel import MIB, hold, until
from tests.system.shop import HOLD, VAR

pytestmark = pytest.mark.vm

GROW = "perl -e 'vec($held[$n++], 4 << 20, 8) = 1 while 1'"
UNIT = "/sys/fs/cgroup/system.slice/qagent.service"

# How workers are measured and held, and what they can run out of: the host's 2G, or the unit's 1G.
on_each_kind_of_host = pytest.mark.parametrize(
    ("delegate", "limit"), [("yes", "infinity"), ("no", "infinity"), ("yes", "1G"), ("no", "1G")]
)


def lane(shop, name, body, jobs, **keys):
    """A spool lane whose workers take a job and record their start and end."""
    script = f"""#!/bin/sh
cd {VAR}
for job in spool/{name}/*; do rm "$job" 2>/dev/null && break; done || exit 0
echo start >> {name}
{body} || exit
echo end >> {name}
"""
    shop.machine.write(f"/srv/shop/{name}.sh", script, mode=0o755)
    keys |= {"source": "directory", "spool": f"{VAR}/spool", "command": f"/srv/shop/{name}.sh"}
    settings = "".join(f"{key} = {value}\n" for key, value in keys.items())
    shop.configure(f"[task:{name}]\nqueues = {name}\n{settings}", name)
    fill(shop, name, jobs)


def fill(shop, name, jobs):
    spool = f"{VAR}/spool/{name}"
    shop.run(f"install -d -m 777 {spool}; cd {spool}; seq {jobs} | xargs -r touch")


def wait_for_ends(shop, name, count):
    shop.wait_for(lambda: shop.read(name).count("end") >= count, f"{count} jobs done", timeout=400)


def most_at_once(shop, name):
    events = shop.read(name).split()
    return max(events[:n].count("start") - events[:n].count("end") for n in range(len(events)))


def oom_kills(shop):
    return int(shop.run("grep oom_kill /proc/vmstat").split()[1])


def failures(shop, name):
    entries = shop.entries(f"MESSAGE_ID={Message.WORKER_FAILED.id} QAGENT_LANE={name}")
    return [entry["MESSAGE"] for entry in entries]


def test_late_growers_fill_the_headroom_and_no_more(shop):
    lane(shop, "late", f"sleep 2; {hold(300, 'sleep 4')}", jobs=7, max=20)
    available = int(shop.run("grep MemAvailable /proc/meminfo").split()[1]) // 1024
    buffer = available - 1024 - 60  # the agent takes some too
    shop.configure(f"[agent]\npool_size = 20\n[memory]\nfree_buffer = {buffer}M")
    shop.run("systemctl start qagent")
    wait_for_ends(shop, "late", 7)
    assert most_at_once(shop, "late") == 3


@pytest.mark.parametrize("delegate", ["yes", "no"])
def test_a_worker_that_grows_without_end_dies_alone(shop, delegate):
    shop.override_unit(f"Delegate={delegate}")
    shop.configure(HOLD + shop.orders)
    lane(shop, "runaway", f"exec {GROW}", jobs=0, memory="20M")
    shop.run("systemctl start qagent")
    neighbour = shop.hold_a_task()
    pids = "systemctl show --value -p MainPID qagent rabbitmq-server"
    before, kills = shop.run(pids), oom_kills(shop)

    shop.run(f"touch {VAR}/spool/runaway/job")
    (failure,) = shop.wait_for(lambda: failures(shop, "runaway"), "its death", timeout=400)
    assert "out of memory" in failure
    assert oom_kills(shop) <= kills + 1  # the agent is usually quicker than the kernel
    assert shop.run(pids) == before
    assert shop.is_alive(neighbour)
    shop.publish(20)
    shop.expect_drained()


@on_each_kind_of_host
def test_a_burst_of_jobs_far_larger_than_any_before_loses_none(shop, delegate, limit):
    shop.override_unit(f"Delegate={delegate}", f"MemoryMax={limit}")
    shop.configure("[agent]\npool_size = 8\n")
    # However slowly this host starts them, they grow together. Emulation slows the agent far more
    # than it slows page faults, so where it cannot come first on the core they take 20M a second.
    pause = 0.025 if delegate == "yes" else 0.2
    step = f"vec($more[$_], 4 << 20, 8) = 1; select undef, undef, undef, {pause}"
    grow = f"{until('grow')}; for (4 .. $ARGV[0] / 4) {{ {step} }} sleep 1"
    lane(shop, "shift", f"read size < size; {hold(15, grow)} $size", jobs=3, max=8)
    shop.run(f"cd {VAR}; echo 20 > size; touch grow; systemctl start qagent")
    wait_for_ends(shop, "shift", 3)

    kills = oom_kills(shop)
    size = 200 if limit == "1G" else 300  # eight of them are half as much again as there is
    shop.run(f"cd {VAR}; echo {size} > size; rm grow shift")
    fill(shop, "shift", 8)
    shop.wait_for(lambda: shop.read("shift").count("start") == 8, "all of them under way")
    shop.run(f"touch {VAR}/grow")
    shop.wait_for(
        lambda: shop.read("shift").count("end") == 8 or failures(shop, "shift"), "the end", 400
    )
    assert (failures(shop, "shift"), oom_kills(shop)) == ([], kills), shop.log()
    log = shop.log()
    assert log.count("is held") == log.count("goes on") > 0


@on_each_kind_of_host
def test_the_host_carries_on_as_before_once_a_runaway_consumer_is_killed(shop, delegate, limit):
    shop.override_unit(f"Delegate={delegate}", f"MemoryMax={limit}")
    script = f"cd {VAR}; echo start >> leak; until rm trigger 2>&-; do sleep 1; done; exec {GROW}"
    shop.machine.write("/srv/shop/leak.sh", f"#!/bin/sh\n{script}\n", mode=0o755)
    shop.configure(
        "[agent]\npool_size = 8\n[consumer:leak]\ncommand = /srv/shop/leak.sh\nprocesses = 1\n"
    )
    lane(shop, "wide", hold(1, until("release")), jobs=0, max=4, memory="150M")
    shop.run("systemctl start qagent")

    def expect_four_at_once(consumers_started):
        shop.wait_for(lambda: shop.read("leak").count("start") == consumers_started, "a consumer")
        shop.run(f"cd {VAR}; rm -f release wide")
        fill(shop, "wide", 4)
        shop.wait_for(lambda: shop.read("wide").count("start") == 4, "four at once", timeout=40)
        shop.run(f"touch {VAR}/release")
        wait_for_ends(shop, "wide", 4)

    expect_four_at_once(consumers_started=1)
    agent = shop.unit("MainPID")
    shop.run(f"touch {VAR}/trigger")
    (failure,) = shop.wait_for(lambda: failures(shop, "leak"), "its death", timeout=400)
    assert "out of memory" in failure
    expect_four_at_once(consumers_started=2)
    assert shop.unit("MainPID") == agent
    shop.run("systemctl restart qagent")
    expect_four_at_once(consumers_started=3)


def test_a_sigkill_from_elsewhere_is_not_called_oom(shop):
    shop.configure(HOLD)
    shop.run("systemctl start qagent")
    shop.run(f"kill -KILL {shop.hold_a_task()}")
    (failure,) = shop.wait_for(lambda: failures(shop, "jobs"), "its death")
    assert "SIGKILL" in failure
    assert "out of memory" not in failure


@pytest.mark.parametrize("delegate", ["yes", "no"])
def test_a_growing_child_takes_down_its_own_tree_only(shop, delegate):
    shop.override_unit(f"Delegate={delegate}")
    shop.configure(HOLD)
    body = f"sleep 600 & echo $! >> pids; setsid {GROW} & echo $! >> pids; wait"
    lane(shop, "poison", body, jobs=4, memory_limit="64M", max=1)
    shop.run("systemctl start qagent")
    neighbour = shop.hold_a_task()
    shop.wait_for(lambda: len(failures(shop, "poison")) == 4, "four deaths")
    assert all("out of memory" in failure for failure in failures(shop, "poison"))
    assert shop.entries(f"MESSAGE_ID={Message.LANE_FAILING.id}")
    shop.wait_for(lambda: not any(map(shop.is_alive, shop.read("pids").split())), "the trees gone")
    assert shop.is_alive(neighbour)
    (containment,) = shop.entries(f"MESSAGE_ID={Message.CONTAINMENT.id}")
    assert ("by sampling" in containment["MESSAGE"]) == (delegate == "no")


def test_a_limit_on_a_parent_slice_counts_and_its_cache_is_free(shop):
    shop.override_unit("Slice=shop.slice")
    body = hold(120, until("release"))
    lane(shop, "sliced", body, jobs=6, memory="125M")
    shop.run("systemctl set-property --runtime shop.slice MemoryMax=512M")
    shop.run(f"systemd-run --wait --slice=shop dd if=/dev/zero of={VAR}/big bs=1M count=600")
    assert int(shop.run("cat /sys/fs/cgroup/shop.slice/memory.current")) > 450 * MIB
    kills = oom_kills(shop)
    shop.run("systemctl start qagent")
    shop.wait_for(lambda: "512M limit on cgroup /shop.slice" in shop.log(), "the limit named")
    shop.wait_for(lambda: shop.read("sliced").count("start") >= 3, "three starts")
    shop.run(f"touch {VAR}/release")
    wait_for_ends(shop, "sliced", 6)
    assert (most_at_once(shop, "sliced"), oom_kills(shop)) == (3, kills)


def test_a_worker_starts_in_a_cgroup_that_gives_its_peak_without_the_cache(shop):
    fill_cache = "dd if=/dev/zero of=big bs=1M count=150"
    body = f"cat /proc/self/cgroup > where; {fill_cache}; {hold(60, 'undef $held')}"
    lane(shop, "spike", body, jobs=1)
    shop.run("systemctl start qagent")
    wait_for_ends(shop, "spike", 1)
    assert "/qagent.service/workers/worker-" in shop.read("where")
    shop.wait_for(lambda: "worker-" not in shop.run(f"ls {UNIT}/workers"), "its cgroup removed")
    shop.run("systemctl stop qagent")
    peak = json.loads(shop.run("cat /var/lib/qagent/state.json"))["lanes"]["spike"]["peak"]
    assert 58 * MIB < peak < 75 * MIB
