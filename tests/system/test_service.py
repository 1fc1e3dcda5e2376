import re

from tests.system.shop import DOCS, HOLD, VAR


def test_started_by_hand_it_stays_up_and_shows_its_status(shop):
    shop.configure("[agent]\ntimer_runtime = 250ms\nstats_interval = 1s\n" + HOLD)
    shop.run("systemctl start qagent")
    agent = shop.unit("MainPID")
    shop.wait_for(lambda: 'Status: "0 of 5 slots in use' in shop.status(), "a status line")
    shop.wait_for(lambda: len(shop.statistics()) >= 3, "three periods of statistics")
    shop.hold_a_task()
    shop.wait_for(lambda: 'Status: "1 of 5 slots in use' in shop.status(), "the status line change")
    assert (shop.unit("ActiveState"), shop.unit("MainPID")) == ("active", agent)
    for path, mode in (("/run/qagent", 0o750), ("/var/lib/qagent", 0o770)):
        directory = shop.machine.host.file(path)
        assert (directory.user, directory.group, directory.mode) == ("qagent", "qagent", mode)


def test_the_watchdog_is_armed_and_fed(shop):
    shop.run("systemctl start qagent")
    assert shop.unit("WatchdogUSec") == "30s"
    first = shop.unit("WatchdogTimestampMonotonic")
    agent = shop.unit("MainPID")
    shop.wait_for(lambda: shop.unit("WatchdogTimestampMonotonic") != first, "a ping")
    assert shop.unit("MainPID") == agent


def test_a_frozen_agent_is_restarted_and_leaves_no_worker(shop):
    shop.configure(HOLD)
    shop.override_unit("WatchdogSec=8s")
    shop.run(f"touch {VAR}/escape; systemctl start qagent")
    worker = shop.hold_a_task()
    frozen, escaped = shop.unit("MainPID"), shop.read("escaped")
    assert shop.is_alive(worker) and shop.is_alive(escaped)

    shop.run(f"kill -STOP {frozen}")
    shop.wait_for(
        lambda: shop.unit("MainPID") not in ("0", frozen) and shop.unit("ActiveState") == "active",
        "a new agent",
    )
    assert "Watchdog timeout" in shop.log()
    assert not any(shop.is_alive(pid) for pid in (frozen, worker, escaped))
    assert shop.hold_a_task() != worker


def test_stopping_lets_a_task_finish_even_past_the_units_timeouts(shop):
    shop.configure(HOLD)
    shop.override_unit("TimeoutStopSec=4s", "WatchdogSec=8s")
    shop.run("systemctl start qagent")
    worker = shop.hold_a_task()
    shop.run("systemctl stop --no-block qagent; sleep 10")
    assert shop.unit("ActiveState") == "deactivating"

    shop.release_the_task()
    shop.run("systemctl stop qagent")
    assert shop.read("finished").strip() == worker
    assert (shop.unit("ActiveState"), shop.unit("Result")) == ("inactive", "success")


def test_a_daemon_reload_late_in_a_drain_kills_no_task(shop):
    """It makes systemd forget every extension, and count its timeout from the stop."""
    shop.configure(HOLD)
    shop.change_defaults("DefaultTimeoutStopSec=3s")
    shop.run("systemctl start qagent")
    worker = shop.hold_a_task()
    shop.run("systemctl stop --no-block qagent; sleep 4; systemctl daemon-reload; sleep 1")
    assert shop.is_alive(worker)

    shop.release_the_task()
    shop.run("systemctl stop qagent")
    assert (shop.read("finished").strip(), shop.unit("Result")) == (worker, "success")


def test_the_limit_on_threads_is_the_units_own_and_leaves_the_host_half(shop):
    shop.change_defaults("DefaultTasksMax=100")
    most = min(map(int, shop.run("cd /proc/sys/kernel; cat pid_max threads-max").split()))
    assert 100 < int(shop.unit("TasksMax")) <= most / 2
    assert "TasksMax=50%" in (DOCS / "systemd.md").read_text()


def test_exit_code_75_is_a_restart_and_not_a_failure(shop):
    shop.override_unit(
        "Type=exec",
        "ExecStart=",
        f"ExecStart=sh -c 'mkdir {VAR}/once && exit 75; exec sleep infinity'",
    )
    shop.run("systemctl start qagent")
    shop.wait_for(lambda: shop.unit("NRestarts") == "1", "a restart")
    assert "Failed with result" not in shop.log()


def test_the_manual_gives_the_security_score_and_every_protection_left_off(shop):
    manual = (DOCS / "systemd.md").read_text()
    report = shop.run("systemd-analyze security qagent.service")
    version = shop.run("systemctl --version").split()[1]
    score = re.search(r"exposure level for qagent.service: (\S+)", report)[1]
    assert f"{score} on systemd {version}" in manual
    left_off = set(re.findall(r"^✗ (\w+=)", report, re.MULTILINE))
    assert left_off
    assert {setting for setting in left_off if setting not in manual} == set()
