"""The operator's commands, against the packaged units."""

import json

import pytest

from tests.system.shop import HOLD, SHORT_WINDOWS, VAR

SOCKET = "/run/qagent/qagent.sock"


@pytest.fixture(scope="module")
def users(machine):
    machine.run("useradd --groups qagent member; useradd stranger")
    yield
    machine.run("userdel member; userdel stranger")


def qagent(shop, arguments, user="root"):
    return shop.machine.run(f"runuser -u {user} -- qagent {arguments}", check=False)


def state(shop):
    done = qagent(shop, "status --json")
    return json.loads(done.stdout)["state"], done.returncode


def runs(entries):
    """A window that is busy when its time is up logs statistics then, and again at its end."""
    return len({entry["QAGENT_RUN"] for entry in entries})


def stop_between_two_windows(shop):
    """Run one window, under a timer whose next one is an hour away."""
    shop.override_unit("OnUnitInactiveSec=", "OnActiveSec=0", "OnUnitInactiveSec=1h", unit="timer")
    shop.run("systemctl start qagent.timer")
    shop.wait_for(shop.statistics, "a window's statistics")
    shop.wait_for(lambda: shop.unit("ActiveState") == "inactive", "the window end")


def test_reload_applies_a_good_file_and_refuses_a_broken_one(shop):
    shop.configure(HOLD)
    shop.run("systemctl start qagent")
    agent, worker = shop.unit("MainPID"), shop.hold_a_task()

    shop.configure("[agent]\npool_size = 7\n" + HOLD)
    shop.run("systemctl reload qagent")
    shop.wait_for(lambda: "1 of 7 slots" in shop.unit("StatusText"), "the new size")

    shop.configure("[agent]\npool_size = 9\npoolsize = 3\n" + HOLD)
    assert shop.machine.run("systemctl reload qagent", check=False).returncode != 0
    error = '/etc/qagent.ini.d/test.ini:3: [agent] has no key "poolsize"; did you mean "pool_size"?'
    shop.wait_for(lambda: error in shop.status(), "the error")
    assert "1 of 7 slots" in shop.unit("StatusText")
    assert (shop.unit("ActiveState"), shop.unit("MainPID")) == ("active", agent)
    assert shop.is_alive(worker)

    shop.configure("[agent]\npool_size = 9\n" + HOLD)
    shop.run("systemctl reload qagent")
    shop.wait_for(lambda: "1 of 9 slots" in shop.unit("StatusText"), "the mended size")


def test_a_pause_lasts_across_windows_and_shows_in_systemctl_status(shop):
    shop.configure(SHORT_WINDOWS + HOLD)
    shop.run("systemctl start qagent.timer")
    shop.wait_for(lambda: shop.unit("ActiveState") == "active", "a window")
    shop.run(f"qagent pause jobs; touch {VAR}/spool/jobs/job")
    windows = len(shop.statistics())
    shop.wait_for(lambda: len(shop.statistics()) >= windows + 2, "two more windows end")
    shop.wait_for(lambda: 'Status: "PAUSED' in shop.status(), "the pause in the status line")
    assert not shop.read("started")

    shop.run("qagent resume")
    shop.wait_for(lambda: shop.read("started"), "the task start")
    shop.wait_for(lambda: "PAUSED" not in shop.unit("StatusText"), "the pause gone from the line")


@pytest.mark.usefixtures("users")
@pytest.mark.parametrize("user", ["root", "member"])
def test_between_windows_status_says_that_the_timer_waits_and_a_pause_is_kept(shop, user):
    shop.configure(SHORT_WINDOWS + HOLD)
    assert state(shop) == ("stopped", 3)
    stop_between_two_windows(shop)
    assert state(shop) == ("waiting", 0)
    assert "qagent.timer is starting the agent" in qagent(shop, "status", user).stdout

    assert qagent(shop, "pause", "stranger").returncode == 1
    assert state(shop) == ("waiting", 0)
    assert qagent(shop, "pause jobs", user).returncode == 0
    assert state(shop) == ("waiting", 1)

    shop.configure("[agent]\ntimer_runtime = 1h\n" + HOLD)  # this start may count as a window
    shop.run(f"touch {VAR}/spool/jobs/job; systemctl start qagent")
    shop.wait_for(lambda: "PAUSED" in shop.unit("StatusText"), "the pause in the status line")
    assert not shop.read("started")
    assert qagent(shop, "resume", user).returncode == 0
    shop.wait_for(lambda: shop.read("started"), "the task start")


@pytest.mark.usefixtures("users")
def test_only_root_the_agent_and_its_group_can_use_the_socket(shop):
    shop.configure(HOLD)
    shop.run("systemctl start qagent")
    socket = shop.machine.host.file(SOCKET)
    assert socket.is_socket
    assert (socket.user, socket.group, socket.mode) == ("qagent", "qagent", 0o660)
    for user in ("root", "qagent", "member"):
        assert json.loads(qagent(shop, "status --json", user).stdout)["state"] == "running"
    for command in ("status", "pause"):
        refused = qagent(shop, command, "stranger")
        assert refused.returncode == 1
        assert "permission denied" in refused.stderr.lower()
        assert "its group, qagent" in refused.stderr
    assert state(shop) == ("running", 0)


def test_stats_adds_up_the_journal_across_windows(shop):
    shop.configure(SHORT_WINDOWS + HOLD)
    shop.release_the_task()
    shop.run("systemctl start qagent.timer")
    for windows in (1, 2):
        shop.hold_a_task()
        shop.wait_for(lambda n=windows: runs(shop.busy_windows()) == n, "the window's statistics")
        agent = shop.busy_windows()[-1]["_PID"]
        shop.wait_for(lambda pid=agent: shop.unit("MainPID") != pid, "the window end")
    shop.run("systemctl stop qagent.timer qagent; journalctl --sync")

    stats = json.loads(shop.run(f"qagent stats --json --since {shop.began}"))
    assert stats["runs"] == runs(shop.statistics())
    assert (stats["workers"]["spawned"], stats["workers"]["failed"]) == (2, 0)
    assert stats["queues"] == {"jobs": 2}
    assert "2 started, 0 failed" in shop.run(f"qagent stats --since {shop.began}")
