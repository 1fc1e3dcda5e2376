"""Holding a worker of another user under the shipped unit, with the freezer and without."""

from pathlib import Path

import pytest

from tests.support import holder
from tests.system.shop import VAR, from_manual

SCRIPT = "trap 'exit 7' TERM; setsid sleep 600 & echo $$ $! > pids; wait"


class Held:
    """The agent's handling of processes, run in the agent's place."""

    def __init__(self, shop, delegate, *settings):
        self.shop, self._delegate = shop, delegate
        shop.machine.copy(Path(holder.__file__), "/srv/shop/holder.py")
        shop.machine.write("/srv/shop/worker.sh", SCRIPT)
        shop.override_unit(
            from_manual("systemd.md", "AmbientCapabilities="),
            *("Type=exec", "WatchdogSec=0", "Restart=no", f"WorkingDirectory={VAR}", "ExecStart="),
            "ExecStart=/usr/bin/python3 /srv/shop/holder.py '. ../worker.sh' www-data",
            *(f"Delegate={delegate}", *settings),
        )
        shop.run("systemctl start qagent")
        self.pids = shop.wait_for(lambda: shop.read("pids").split(), "the worker")
        self.hold()

    def order(self, order):
        self.shop.run(f"echo {order} | runuser -u qagent -- tee {VAR}/orders")

    def hold(self):
        self.order("hold")
        self.expect("frozen" if self._delegate == "yes" else "stopped")

    def expect(self, state):
        self.shop.wait_for(lambda: set(map(self._state, self.pids)) == {state}, f"all {state}")

    def _state(self, pid):
        group = f"$(findmnt -no TARGET -t cgroup2)$(sed -n 's/^0:://p' /proc/{pid}/cgroup)"
        seen = self.shop.run(f"grep ^State /proc/{pid}/status && cat {group}/cgroup.events; true")
        if not seen or "zombie" in seen:
            return "gone"
        return "stopped" if "stopped" in seen else "frozen" if "frozen 1" in seen else "running"


@pytest.mark.parametrize("delegate", ["yes", "no"])
def test_a_held_worker_goes_on_and_can_be_stopped(shop, delegate):
    worker = Held(shop, delegate)
    worker.order("release")
    worker.expect("running")
    worker.hold()
    worker.order("signal")
    worker.expect("gone")
    shop.wait_for(lambda: "exit 7" in shop.read("told"), "the worker's own exit code")


def test_nothing_is_left_of_a_frozen_worker_whose_first_process_is_killed(shop):
    worker = Held(shop, "yes")
    shop.run(f"kill -KILL {worker.pids[0]}")
    worker.expect("gone")
    shop.wait_for(lambda: "exit 137" in shop.read("told"), "its exit")


@pytest.mark.parametrize("delegate", ["yes", "no"])
@pytest.mark.parametrize(("kill_mode", "state"), [("mixed", "gone"), ("process", "running")])
def test_no_worker_stays_held_when_the_agent_is_killed(shop, delegate, kill_mode, state):
    worker = Held(shop, delegate, f"KillMode={kill_mode}")
    try:
        shop.run(f"kill -KILL {shop.unit('MainPID')}")
        worker.expect(state)
    finally:
        shop.run("systemctl kill --signal=KILL qagent; true")
