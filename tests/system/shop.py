"""An application in /srv/shop on a provisioned host, and what its operator would look at."""

import json
import re
import time
import uuid
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"
GUEST = Path(__file__).parent / "guest"
VAR = "/srv/shop/var"
MANAGER_DEFAULTS = "/etc/systemd/system.conf.d/test.conf"

SHORT_WINDOWS = "[agent]\ntimer_runtime = 2s\n"

ORDERS = """
[broker]
url = amqp://127.0.0.1:5672/

[task:orders]
queues = {queue}
command = /usr/bin/python3 amqp.py work {{queue}} {{batch_size}}
directory = /srv/shop
batch_size = 10
memory = 30M
"""

HOLD = f"""
[task:hold]
source = directory
spool = {VAR}/spool
queues = jobs
command = /srv/shop/hold.sh
directory = /srv/shop
memory = 10M
"""

CONSUMERS = f"""
[consumer:clock]
command = /srv/shop/consume.sh clock
directory = /srv/shop
processes = 1
memory = 10M

[consumer:export]
source = directory
spool = {VAR}/spool
queues = jobs
command = /srv/shop/consume.sh jobs
directory = /srv/shop
processes = 1
stop_timeout = 1h
memory = 10M
"""


def from_manual(page, containing):
    """The one code block of a page under docs/ that holds this text."""
    blocks = re.findall(r"^```\w*\n(.*?)^```", (DOCS / page).read_text(), re.DOTALL | re.MULTILINE)
    [block] = [block for block in blocks if containing in block]
    return block


class Shop:
    def __init__(self, machine):
        self.machine = machine
        self.queue = f"orders.{uuid.uuid4().hex[:8]}"
        self._published = []
        machine.copy(GUEST, "/srv/shop")
        self.run(f"chmod -R a+rX /srv/shop; install -d -m 777 {VAR} {VAR}/spool {VAR}/spool/jobs")
        self.run("cp -p /etc/qagent.ini /root/shipped.ini")
        # Not a cursor: with a filter, systemd 252's --after-cursor drops the first match.
        self.began = self.run("date +@%s.%6N")

    def reset(self):
        self.run(
            f"""
            touch {VAR}/release
            systemctl disable --now qagent.timer qagent.service
            systemctl reset-failed
            cp -p /root/shipped.ini /etc/qagent.ini
            rm -rf /srv/shop /etc/qagent.ini.d/* /var/lib/qagent /etc/systemd/system/qagent.*.d
            rm -f {MANAGER_DEFAULTS}
            systemctl daemon-reload
            """
        )

    def run(self, command):
        return self.machine.run(command).stdout.strip()

    def configure(self, text, name="test"):
        self.machine.write(f"/etc/qagent.ini.d/{name}.ini", text)

    def override_unit(self, *lines, name="test", unit="service"):
        text = "\n".join([f"[{unit.title()}]", *lines, ""])
        self.machine.write(f"/etc/systemd/system/qagent.{unit}.d/{name}.conf", text)
        self.run("systemctl daemon-reload")

    def change_defaults(self, *lines):
        """Those of systemd itself, which hold for a unit that does not set its own."""
        self.machine.write(MANAGER_DEFAULTS, "\n".join(["[Manager]", *lines, ""]))
        self.run("systemctl daemon-reload")

    def wait_for_statistics(self, more):
        wanted = len(self.statistics()) + more
        self.wait_for(lambda: len(self.statistics()) >= wanted, f"{more} more statistics entries")

    def wait_for(self, condition, what, timeout=180):
        deadline = time.monotonic() + timeout
        while True:
            asked = time.monotonic()
            if found := condition():
                return found
            assert asked < deadline, f"never saw {what}:\n{self.log()[-6000:]}"
            # Asking takes the one processor of an emulated host from what is being waited for.
            time.sleep(min(max(2 * (time.monotonic() - asked), 0.3), 3))

    def unit(self, name):
        """A property of the service."""
        return self.run(f"systemctl show --value --property={name} qagent.service")

    def status(self):
        return self.machine.run("systemctl status --full qagent", check=False).stdout

    def log(self, options=""):
        """What `journalctl -u qagent` has gained during this test."""
        since = f"--since={self.began}"
        return self.run(f"journalctl --sync; journalctl -q -u qagent {since} {options}")

    def entries(self, match=""):
        return [json.loads(line) for line in self.log(f"--all -o json {match}").splitlines()]

    def statistics(self):
        """The statistics entries of this test's runs, oldest first."""
        return [entry for entry in self.entries() if "QAGENT_WORKERS_SPAWNED" in entry]

    def busy_windows(self):
        return [entry for entry in self.statistics() if int(entry["QAGENT_WORKERS_SPAWNED"])]

    def read(self, name):
        return self.machine.run(f"cat {VAR}/{name}", check=False).stdout

    def is_alive(self, pid):
        return self.machine.host.file(f"/proc/{int(pid)}").exists

    @property
    def orders(self):
        """The configuration of a lane that drains this test's queue on the broker."""
        return ORDERS.format(queue=self.queue)

    def publish(self, count):
        messages = [f"order-{len(self._published) + n}" for n in range(count)]
        self.run(f"python3 /srv/shop/amqp.py publish {self.queue} {' '.join(messages)}")
        self._published += messages

    def expect_drained(self):
        """Wait until every message published so far has been handled, each of them once."""
        self.wait_for(
            lambda: len(self.read("handled").split()) >= len(self._published), "the queue drained"
        )
        assert sorted(self.read("handled").split()) == sorted(self._published)

    def hold_a_task(self):
        """Give the HOLD lane a job, and return its worker's pid once that is busy."""
        self.run(f"rm -f {VAR}/started; touch {VAR}/spool/jobs/job")
        return self.wait_for(lambda: self.read("started").strip(), "the task start")

    def release_the_task(self):
        self.run(f"touch {VAR}/release")
