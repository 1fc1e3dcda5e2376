"""From Supervisor to qagent on a new host, by the README's commands."""

import json
import re
import shlex
from pathlib import Path

import pytest

from tests.provision import provision
from tests.support.waiting import wait_for
from tests.system.conftest import SUITE
from tests.system.shop import from_manual

pytestmark = pytest.mark.container

ROOT = Path(__file__).parents[2]
SHOP, BLOG = "/srv/shop/current", "/srv/blog/current"
UNIT_DROP_INS = "/etc/systemd/system/qagent.service.d"

# The shop has its queue in Redis. The blog has its own in SQLite, and only its account may look.
APPLICATIONS = f"""
set -e
systemctl start redis-server
useradd --system blog
cd /opt/test && python3 -B -c '
from pathlib import Path
from tests.support.applications import Laravel, Symfony
Laravel(Path("{SHOP}"), "redis://127.0.0.1:6379/0", reporter=False)
Path("/srv/blog").mkdir()
Symfony(Path("{BLOG}"), reporter=False)
'
chmod -R a+rX /srv
chown -R www-data: /srv/shop
chown -R blog: /srv/blog
chmod 700 /srv/blog
chmod 600 {SHOP}/.env {BLOG}/.env {BLOG}/.env.local
"""
PROGRAM = f"""
[program:shop-worker]
command=php {SHOP}/artisan queue:work --sleep=1 --tries=3
user=www-data
"""
CRONTAB = f"MAILTO=ops\n* * * * * www-data cd {SHOP} && php artisan schedule:run\n"
CONSOLES = {SHOP: ("www-data", "artisan"), BLOG: ("blog", "bin/console")}


class Server:
    def __init__(self, machine):
        self.machine = machine
        self.sent = {SHOP: [], BLOG: []}

    def run(self, command, **options):
        return self.machine.run(command.replace("sudo ", ""), **options).stdout

    def setup(self, directory, *options, answer="y\n", expect=0):
        [command] = re.findall(
            rf"sudo qagent setup {directory}\b", (ROOT / "README.md").read_text()
        )
        command = " ".join([command.removeprefix("sudo "), *options])
        done = self.machine.run(command, input=answer, check=False)
        assert done.returncode == expect, done.stdout + done.stderr + self.log()
        return done.stdout + done.stderr

    def state(self):
        return self.run(
            "find /etc -path '*qagent*' -printf '%p %m %u %g\\n' -type f -exec md5sum {} + | sort;"
            "systemctl show -p ActiveState,UnitFileState,AmbientCapabilities qagent qagent.timer"
        )

    def send(self, directory):
        user, console = CONSOLES[directory]
        words = [f"job{len(self.sent[directory]) + number}" for number in range(3)]
        self.run(f"cd {directory} && runuser -u {user} php {console} app:send {shlex.join(words)}")
        self.sent[directory] += words

    def handled(self, directory):
        return sorted(self.run(f"cut -d' ' -f1 {directory}/handled", check=False).split())

    def expect_drained(self, directory):
        sent = sorted(self.sent[directory])
        self.until(lambda: len(self.handled(directory)) >= len(sent), f"{directory} drained")
        assert self.handled(directory) == sent

    def status(self):
        return json.loads(self.run("qagent status --json", check=False))

    def stopped(self):
        """The applications whose lanes wait for their files, and have no worker left."""
        lanes = self.status().get("lanes", ())
        idle = (x for x in lanes if x["waiting_for"] == "files" and not x["workers"])
        return {lane["name"].partition("-")[0] for lane in idle}

    def until(self, condition, what):
        return wait_for(condition, what, 180, self.log)

    def log(self):
        return self.run("journalctl --sync; journalctl -q -u qagent -n 60")


@pytest.fixture(scope="module")
def server():
    with provision("nspawn", SUITE, rabbitmq=False) as machine:
        machine.copy(ROOT / "tests/support", "/opt/test/tests/support")
        machine.copy(ROOT / "contrib", "/opt/test/contrib")
        machine.run(APPLICATIONS)
        machine.write("/etc/supervisor/conf.d/shop.conf", PROGRAM)
        machine.run("systemctl start supervisor")
        server = Server(machine)
        server.send(SHOP)
        server.expect_drained(SHOP)
        yield server


def test_a_no_a_failed_check_and_a_failed_start_each_leave_the_host_as_it_was(server):
    before = server.state()
    assert "supervisorctl stop" in server.setup(SHOP, answer="", expect=1)
    assert server.state() == before

    server.run(f"chown root {BLOG}/.env")
    assert "permission denied for blog" in server.setup(BLOG, expect=78)
    server.run(f"chown blog {BLOG}/.env")
    assert server.state() == before

    server.machine.write(f"{UNIT_DROP_INS}/fail.conf", "[Service]\nExecStartPre=/bin/false\n")
    server.run("systemctl daemon-reload")
    before = server.state()
    assert "has taken back its changes" in server.setup(SHOP, expect=1)
    assert server.state() == before
    server.run(f"rm -r {UNIT_DROP_INS} && systemctl daemon-reload")


def test_one_command_for_each_application_and_breaking_one_leaves_the_other_working(server):
    said = server.setup(SHOP)
    assert "--tries=3" in server.run("cat /etc/qagent.ini.d/shop.ini")
    assert "RUNNING" in server.run("supervisorctl status")
    server.run(re.search(r"sudo supervisorctl stop .*", said)[0])
    server.send(SHOP)
    server.expect_drained(SHOP)
    assert server.machine.host.service("qagent.timer").is_enabled

    server.send(BLOG)
    assert "old workers" not in server.setup(BLOG, "--ask")
    assert "--ask" not in server.run("cat /etc/qagent.ini.d/blog.ini")  # as it has asked
    server.expect_drained(BLOG)
    assert server.machine.host.file(f"{BLOG}/handled").user == "blog"
    server.run("qagent check --connect")

    server.run("echo 'priority = 3' >>/etc/qagent.ini.d/blog.ini")
    before = server.state()
    assert "Keep /etc/qagent.ini.d/blog.ini" in server.setup(BLOG)
    assert server.state().split("ActiveState")[0] == before.split("ActiveState")[0]

    for name, broken, other in (("blog", BLOG, SHOP), ("shop", SHOP, BLOG)):
        owner = CONSOLES[broken][0]
        server.send(broken)
        server.run(f"chown root {broken}/.env")
        server.until(lambda name=name: server.stopped() == {name}, f"{name} stop")
        check = server.machine.run("qagent check", check=False)
        assert (check.returncode, f"permission denied for {owner}" in check.stderr) == (78, True)

        server.run("systemctl stop qagent")  # the timer starts another
        server.send(other)
        server.expect_drained(other)
        assert server.stopped() == {name}
        assert any(f"{broken}/.env" in each for each in server.status()["problems"])

        server.run(f"chown {owner} {broken}/.env")
        server.send(broken)
        server.expect_drained(broken)

    server.machine.write("/etc/cron.d/shop", CRONTAB)
    assert "twice, until you:\n    remove line 2 of /etc/cron.d/shop" in server.setup(
        SHOP, "--schedules"
    )
    assert "shop-scheduler" in [lane["name"] for lane in server.status()["lanes"]]

    for command in re.findall(r"sudo .*", said.partition("To go back:")[2]):
        server.run(command)
    assert "RUNNING" in server.run("supervisorctl status")
    lanes = server.until(lambda: server.status().get("lanes"), "an agent")
    assert {lane["name"].partition("-")[0] for lane in lanes} == {"blog"}


def test_a_service_that_runs_continuously_as_www_data_stays_so_and_gains_an_account(server):
    server.run(
        f"systemctl disable --now qagent.timer qagent;rm -rf /etc/qagent.ini.d/* {UNIT_DROP_INS}"
    )
    server.machine.write(f"{UNIT_DROP_INS}/user.conf", from_manual("systemd.md", "User=www-data"))
    server.machine.write("/etc/qagent.ini.d/old.ini", "[consumer:old]\ncommand = sleep 999\n")
    server.run("systemctl daemon-reload && systemctl enable --now qagent")
    server.run("mkdir /etc/qagent.ini.d/.blog.ini.new")  # in the way of the last file
    before = server.state()
    assert "cannot write /etc/qagent.ini.d/blog.ini" in server.setup(BLOG, expect=1)
    assert server.state() == before
    server.run("rmdir /etc/qagent.ini.d/.blog.ini.new")

    server.send(BLOG)
    assert "the agent runs as www-data" in server.setup(BLOG)
    server.expect_drained(BLOG)
    status = server.status()
    assert (status["timer"], status["problems"]) == (None, [])
    assert "old" in [lane["name"] for lane in status["lanes"]]
    assert not server.machine.host.service("qagent.timer").is_enabled
