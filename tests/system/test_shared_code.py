"""share_code under the shipped unit, with the PHP file that the package installs."""

import json

import pytest

from tests.provision import provision
from tests.support import probe
from tests.support.generated import generate_classes
from tests.system.conftest import SUITE
from tests.system.shop import VAR, Shop, from_manual

MIB = 1 << 20
PROBE = f"""
[agent]
shutdown_timeout = 1s
[consumer:probe]
command = php probe.php -a 1
directory = /srv/shop
env =
  PROBE={VAR}/seen
  STAY=1
user = www-data
nice = 3
memory_limit = 100M
share_code = {{}}
"""
LARGE = """
[agent]
pool_size = {workers}
[consumer:large]
command = php -dmemory_limit=-1 large.php
directory = /srv/shop
user = www-data
processes = {workers}
memory_limit = 100M
share_code = {share}
"""
# It takes more than its limit once there is a file named after its pid. Like a worker in a job,
# it then goes on when it is asked to stop, which the agent does if it sees it near the limit.
WORKER = f"""<?php
require 'classes/all.php';
foreach (glob('{VAR}/spool/jobs/*') as $job) if (@unlink($job)) break;
file_put_contents('{VAR}/up', getmypid() . "\\n", FILE_APPEND);
while (!is_file('{VAR}/' . getmypid())) sleep(3);
pcntl_signal(SIGTERM, SIG_IGN);
$kept = str_repeat('x', 200 << 20);
sleep(600);
"""
LONG = f"""
[agent]
pool_size = 60
shutdown_timeout = 1s
[task:long]
source = directory
spool = {VAR}/spool
queues = jobs
command = php large.php
directory = /srv/shop
max = 60
share_code = {{}}
"""
BURST = f"""
[agent]
pool_size = 20
[task:burst]
source = directory
spool = {VAR}/spool
queues = jobs
command = php -dmemory_limit=-1 burst.php
directory = /srv/shop
max = 20
share_code = yes
"""
# A job's name begins with the megabytes that it takes.
JOB = """<?php
require 'classes/all.php';
foreach (glob('var/spool/jobs/*') as $job) {
    if (@rename($job, 'var/' . basename($job))) {
        for ($kept = []; count($kept) < (int) basename($job); usleep(5000)) {
            $kept[] = str_repeat('x', (1 << 20) - 8192);
        }
        sleep(1);
        exit((int) !file_put_contents('var/handled', basename($job) . "\\n", FILE_APPEND));
    }
}
"""
ALONE = """<?php
foreach (glob('var/spool/jobs/*') as $job) {
    if (@unlink($job)) {
        preg_match('/^0::(.*)/m', file_get_contents('/proc/self/cgroup'), $cgroup);
        $root = is_dir('/sys/fs/cgroup/unified') ? '/sys/fs/cgroup/unified' : '/sys/fs/cgroup';
        $alone = file_get_contents("$root$cgroup[1]/cgroup.procs") == getmypid() . "\\n";
        $said = (opcache_get_status(false) ? 'shared' : 'plain') . ($alone ? ' alone' : '');
        exit((int) !file_put_contents('var/handled', "$said\\n", FILE_APPEND));
    }
}
"""


@pytest.fixture
def shop(shop):
    shop.override_unit(from_manual("systemd.md", "AmbientCapabilities="), name="user")
    return shop


def install_large(shop, classes):
    place = shop.machine.directory / f"classes-{shop.queue}"
    shop.machine.copy(generate_classes(place, classes).parent, "/srv/shop/classes")
    shop.machine.write("/srv/shop/large.php", WORKER)
    shop.run("chmod -R a+rX /srv/shop; sleep 2")  # the opcache takes no younger file


def status(shop):
    return json.loads(shop.machine.run("qagent status --json", check=False).stdout)


def test_a_fork_of_another_user_is_as_a_plain_start_and_ends_with_the_unit(shop):
    shop.machine.copy(probe.SCRIPT, "/srv/shop/probe.php")
    seen = []
    for share in ("no", "yes"):
        shop.configure(PROBE.format(share))
        assert shop.machine.run("qagent check").stderr == ""
        shop.run(f"rm -f {VAR}/seen; systemctl start qagent")
        seen.append(json.loads(shop.wait_for(lambda: shop.read("seen"), "the probe")))
        assert seen[-1].pop("parent") == int(shop.unit("MainPID"))
        assert set(shop.run("ps -o user= -C php").split()) == {"www-data"}
        shop.run("systemctl stop qagent")
        assert shop.unit("Result") == "success"
    probe.assert_alike(*seen)
    assert seen[1]["cgroup"].endswith("/qagent.service/workers/worker-N")
    assert "Killing process" not in shop.log()


def test_tasks_that_follow_each_other_closely_each_have_a_cgroup_to_themselves(shop):
    """Such forks are made ahead of their workers."""
    shop.machine.write("/srv/shop/burst.php", ALONE)
    shop.configure(BURST.replace("20", "2") + "user = www-data\nmemory_limit = 99M\n")
    shop.run(f"systemctl start qagent; cd {VAR}/spool/jobs; touch $(seq 30)")
    shop.wait_for(lambda: len(shop.read("handled").splitlines()) == 30, "30 jobs")
    assert set(shop.read("handled").splitlines()) == {"shared alone"}
    shop.wait_for(lambda: len(shop.run("pgrep -x php").split()) == 1, "only the parent left")
    assert status(shop)["pool"]["failed"] == 0


@pytest.mark.vm
def test_the_kernel_limits_a_fork_and_the_cache_is_counted_once(shop):
    install_large(shop, 2000)
    shop.configure(LARGE.format(workers=3, share="yes"))
    shop.run("systemctl start qagent")
    shop.wait_for(lambda: len(shop.read("up").split()) == 3, "three workers")
    first = shop.read("up").split()[0]
    cache = int(shop.run(f"awk '/RssShmem/ {{print $2}}' /proc/{first}/status")) << 10
    assert cache > 20 * MIB

    def counted():
        memory = status(shop)["memory"]
        assert memory["containment"] == "cgroup"
        own = memory["workers_size"] - memory["shared_size"]
        return 0.8 * cache < memory["shared_size"] < cache + 12 * MIB and 0 < own < cache

    shop.wait_for(counted, "the cache counted once")
    forecast = shop.wait_for(lambda: status(shop)["lanes"][0]["memory_forecast"], "a forecast")
    assert forecast < cache / 2
    shop.run(f"touch {VAR}/{first}")
    shop.wait_for(lambda: status(shop)["lanes"][0]["oom_kills"] == 1, "the kernel's kill")
    shop.wait_for(lambda: len(shop.read("up").split()) == 4, "its replacement")
    assert all(map(shop.is_alive, shop.read("up").split()[1:]))


@pytest.mark.vm
def test_a_host_of_1g_takes_more_forks_than_plain_workers_and_a_burst_loses_no_job():
    with provision("vm", SUITE, memory=1024, rabbitmq=False) as machine:
        shop = Shop(machine)
        install_large(shop, 2000)

        def start(text, jobs=0):
            shop.configure(text)
            shop.run("systemctl stop qagent; systemctl clean --what=state qagent.service")
            shop.run(
                f"cd {VAR}; rm -f up spool/jobs/*; seq -f spool/jobs/%g {jobs} | xargs -r touch"
            )
            shop.run("systemctl start qagent")

        def full():
            lane, up = status(shop)["lanes"][0], len(shop.read("up").split())
            settled = lane["memory_forecast"] and lane["workers"] == up
            return settled and lane["waiting_for"] == "memory" and up

        start(LONG.format("no"), jobs=60)
        plain = shop.wait_for(full, "plain workers fill the host", timeout=600)
        start(LONG.format("yes"), jobs=60)
        shop.wait_for(lambda: len(shop.read("up").split()) == 60, "60 forks", timeout=600)
        print(f"{plain} plain workers fit, and 60 forks: {status(shop)['memory']}")
        assert plain < 40

        machine.write("/srv/shop/burst.php", JOB)
        start(BURST)
        sent = []
        for megabytes in (1, 120, 120):  # the first large ones are a surprise
            jobs = [f"{megabytes}-{len(sent) + number}" for number in range(30)]
            shop.run(f"cd {VAR}/spool/jobs; touch {' '.join(jobs)}")
            sent += jobs
            shop.wait_for(lambda: len(shop.read("handled").split()) >= len(sent), "the burst", 600)  # noqa: B023
        assert sorted(shop.read("handled").split()) == sorted(sent)
        assert shop.run("grep oom_kill /proc/vmstat") == "oom_kill 0"
        assert status(shop)["pool"]["failed"] == 0
        print(f"{len(sent)} jobs, {shop.log().count(' is held: ')} holds")
