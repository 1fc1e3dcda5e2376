"""Upgrades with the real apt and needrestart, while a long job runs.

The job lasts until the test ends it, so a command that returns has not waited for it. `pytest -s`
shows how long each took.
"""

import json
import time

import pytest

from qagent import __version__
from tests.provision import package
from tests.system.shop import CONSUMERS, HOLD, VAR, from_manual

BIG = f"""
[task:big]
source = directory
spool = {VAR}/spool
queues = big
command = /usr/bin/python3 -c "import os, time; b = b'x' * (40 << 20); time.sleep(3); \
os.remove('{VAR}/spool/big/job')"
"""
# Sends until it is told to stop, and keeps what the broker has confirmed. It stays at most two
# batches ahead: on an emulated host, sending is faster than handling.
SEND = f"""
cd /srv/shop; n=0
until [ -e {VAR}/enough ]; do
    sleep 0.3
    [ $((20 * n - $(cat {VAR}/handled | wc -l))) -le 20 ] || continue
    n=$((n + 1)); batch=$(seq -f "order-$n-%g" 20)
    python3 amqp.py publish "$1" $batch && echo "$batch" >>{VAR}/sent
done
touch {VAR}/all-sent
"""
NEWER = f"{__version__}.1"
CODE = "usr/lib/python3/dist-packages/qagent"
REPACK = f"""
set -e
rm -rf /root/newer; dpkg-deb --raw-extract /root/qagent_*_all.deb /root/newer; cd /root/newer
sed -i 's/^Version: .*/Version: {NEWER}/' DEBIAN/control
sed -i 's/"{__version__}"/"{NEWER}"/' {CODE}/__init__.py
{{change}}
dpkg-deb -Znone --build . /root/newer.deb
"""
# As unattended upgrades have it: needrestart acts after apt, and asks nothing.
APT = "DEBIAN_FRONTEND=noninteractive NEEDRESTART_MODE=a apt install --yes"
POLICY = "/usr/sbin/policy-rc.d"
OTHER_UNIT = "/etc/systemd/system/qagent-blog.service"


@pytest.fixture
def shop(shop):
    # Later tests need the other services.
    only_qagent = "$nrconf{blacklist_rc} = [qr(^(?!qagent))];\n"
    shop.machine.write("/etc/needrestart/conf.d/test.conf", only_qagent)
    yield shop
    shop.run(
        f"""
        touch {VAR}/enough {VAR}/release
        systemctl stop qagent.timer 'qagent*.service'
        rm -rf {POLICY} {OTHER_UNIT} /etc/qagent.ini.dpkg-* /var/lib/qagent-blog /run/qagent-blog
        cp -p /root/shipped.ini /etc/qagent.ini
        [ $(dpkg-query -Wf '${{Version}}' qagent) = {__version__} ] ||
            dpkg --force-confold --install /root/qagent_*_all.deb
        """
    )


def status(shop, options=""):
    facts = json.loads(shop.machine.run(f"qagent status --json {options}", check=False).stdout)
    return facts | {"lanes": {lane["name"]: lane for lane in facts["lanes"]}}


def lanes_of(shop):
    """Between two windows there are none."""
    return shop.wait_for(lambda: status(shop)["lanes"], "a window")


def timed(shop, command):
    began = time.monotonic()
    said = shop.run(f"{command} 2>&1")
    print(f"\n{time.monotonic() - began:.1f} s: {command}")
    return said


def install_newer(shop, change=""):
    shop.run(REPACK.format(change=change))
    said = timed(shop, f"{APT} /root/newer.deb")
    assert shop.run("dpkg-query -Wf '${Status} ${Version}' qagent").endswith(f"installed {NEWER}")
    return said


def begin_a_long_job(shop, unit="qagent.service"):
    """Returns the agent's pid and the worker's."""
    shop.run(f"systemctl start {unit}")
    worker = shop.hold_a_task()
    return shop.unit("MainPID"), worker


def assert_undisturbed(shop, agent, worker):
    assert shop.unit("MainPID") == agent and not shop.read("finished")
    shop.release_the_task()
    assert shop.wait_for(lambda: shop.read("finished"), "the job's end").strip() == worker


def test_apt_replaces_every_agent_in_place_and_other_queues_go_on(shop):
    shop.configure(HOLD + shop.orders)
    shop.machine.write(f"{VAR}/blog.ini", "[agent]\nsocket = /run/qagent-blog/qagent.sock\n")
    shop.run(
        f"sed 's|qagent run|& -c {VAR}/blog.ini|; s/Directory=qagent/&-blog/'"
        f" /lib/systemd/system/qagent.service >{OTHER_UNIT}; systemctl start qagent-blog"
    )
    pids = begin_a_long_job(shop, "qagent.timer")

    said = install_newer(shop)

    assert "unit has changed" not in said and "restart.d" not in said
    for options in ("", f"-c {VAR}/blog.ini"):
        facts = status(shop, options)
        assert (facts["qagent"], facts["upgrades"]) == (NEWER, 1)
    assert status(shop)["timer"] == "qagent.timer"
    shop.publish(3)
    shop.expect_drained()
    assert_undisturbed(shop, *pids)


def test_an_upgrade_that_is_forbidden_or_fails_leaves_the_agent_and_can_be_made_up(shop):
    shop.configure(HOLD)
    pids = begin_a_long_job(shop)

    changes = f"""
        echo 'not Python at all' >>{CODE}/agent.py
        sed -i '/^Type=/a PrivateTmp=yes' lib/systemd/system/qagent.service
    """
    said = install_newer(shop, changes)
    assert "NOT UPGRADED" in said and "SyntaxError" in said
    assert "the unit has changed" in said and "run: systemctl restart qagent" in said

    shop.configure("[agent]\npoolsize = 3\n", "typo")
    shop.run(f"sed -i '$d' /{CODE}/agent.py")
    said = shop.run("dpkg-reconfigure qagent 2>&1")
    assert "NOT UPGRADED" in said and "poolsize" in said

    shop.run("rm /etc/qagent.ini.d/typo.ini")
    shop.machine.write(POLICY, "#!/bin/sh\nexit 101\n", mode=0o755)
    assert "forbids" in shop.run("dpkg-reconfigure qagent")
    assert status(shop)["qagent"] == __version__

    shop.run(f"rm {POLICY}; dpkg-reconfigure qagent")
    assert status(shop)["qagent"] == NEWER
    assert_undisturbed(shop, *pids)


def test_an_agent_that_has_to_be_restarted_is_not_if_the_new_program_refuses_its_file(shop):
    # With another file, and no `socket` in it, commands do not find the service's agent.
    shop.machine.write(f"{VAR}/other.ini", HOLD)
    shop.override_unit("ExecStart=", f"ExecStart=/usr/bin/qagent run -c {VAR}/other.ini")
    pids = begin_a_long_job(shop)
    shop.run(f"echo 'batchsize = 5' >>{VAR}/other.ini")
    done = shop.machine.run("/usr/libexec/qagent/upgrade-units", check=False)
    assert "NOT UPGRADED" in done.stderr and "batchsize" in done.stderr
    assert_undisturbed(shop, *pids)


def test_needrestart_renews_the_agent_and_its_workers_and_waits_for_no_job(shop):
    def outdated():
        return "qagent.service" in shop.run("needrestart -b -l -r l")

    shop.configure(CONSUMERS.replace("processes = 1\n", "processes = 1\nhealthy_after = 1s\n"))
    agent, worker = begin_a_long_job(shop)
    idle = shop.wait_for(lambda: shop.read("clock.pids"), "the idle consumer").strip()
    # What an upgrade of Python and of the workers' interpreter does.
    for name in ("/usr/bin/python3", "/bin/sh"):
        shop.run(f'file=$(realpath {name}); cp -p "$file" "$file.new"; mv "$file.new" "$file"')
    assert "(deleted)" in shop.run(f"readlink /proc/{agent}/exe")

    said = timed(shop, "needrestart -l -r a")

    assert "/etc/needrestart/restart.d/qagent.service" in said
    assert "(deleted)" not in shop.run(f"readlink /proc/{agent}/exe")
    shop.wait_for(lambda: len(shop.read("clock.pids").split()) == 2, "a new idle consumer")
    assert not shop.is_alive(idle)
    assert outdated()  # for the busy worker alone
    assert_undisturbed(shop, agent, worker)
    shop.wait_for(lambda: len(shop.read("jobs.pids").split()) == 2, "the busy one's successor")
    assert not outdated()


@pytest.mark.parametrize(("version", "unit"), [("0.1.0", "timer"), ("0.2.0", "service")])
def test_the_configuration_a_pause_and_the_peaks_outlast_an_upgrade_that_loses_nothing(
    shop, version, unit
):
    shop.machine.copy(package.build_release(version), "/root/release.deb")
    # The releases need that client only with `[http] listen`, and the image lacks it.
    shop.run("dpkg --purge qagent")
    shop.run("dpkg --ignore-depends=python3-prometheus-client --install /root/release.deb")
    shop.machine.run("cat >>/etc/qagent.ini", input=HOLD + BIG)
    shop.configure(shop.orders)
    edited = shop.run("cat /etc/qagent.ini")
    shop.run(f"install -d -m 777 {VAR}/spool/big; touch {VAR}/spool/big/job")
    shop.run(f"systemctl enable --now qagent.{unit}")
    shop.wait_for(lambda: not shop.run(f"ls {VAR}/spool/big"), "the large job done")
    peak = shop.wait_for(lambda: lanes_of(shop)["big"]["memory_peak"], "a peak")
    shop.run(f"qagent pause jobs; touch {VAR}/spool/jobs/job")
    shop.machine.write("/root/send.sh", SEND)
    shop.run(f"systemd-run sh /root/send.sh {shop.queue}")
    shop.wait_for(lambda: shop.read("handled"), "the first orders")
    assert shop.wait_for(lambda: status(shop).get("qagent"), "a window") == version

    # The shipped file has changed too, so without the manual's option dpkg would ask.
    command = from_manual("install.md", "--force-confold").replace("sudo apt install", APT)
    said = timed(shop, command.strip().replace("./dist/", "--fix-broken /root/"))

    assert "NOT UPGRADED" not in said
    assert shop.machine.host.file("/etc/qagent.ini.dpkg-dist").contains("qagent setup")
    shop.wait_for(lambda: status(shop).get("qagent") == __version__, "the new agent")
    before = len(shop.read("handled"))
    shop.wait_for(lambda: len(shop.read("handled")) > before, "orders handled by it")
    assert bool(status(shop)["timer"]) == (unit == "timer")
    shop.run(f"touch {VAR}/enough")
    shop.wait_for(lambda: "all-sent" in shop.run(f"ls {VAR}"), "the last orders sent")
    sent = sorted(shop.read("sent").split())
    shop.wait_for(lambda: len(shop.read("handled").split()) >= len(sent), "the queue drained")
    assert sorted(shop.read("handled").split()) == sent
    lanes = lanes_of(shop)
    assert shop.run("cat /etc/qagent.ini") == edited
    assert lanes["jobs"]["paused"] and not shop.read("started")
    assert lanes["big"]["memory_peak"] == pytest.approx(peak, rel=0.05) and peak > 40 << 20
