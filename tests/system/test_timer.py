from tests.system.shop import HOLD, SHORT_WINDOWS


def test_each_backlog_is_drained_by_a_window_that_reports_its_statistics(shop):
    shop.configure(SHORT_WINDOWS + shop.orders)
    shop.publish(25)
    shop.run("systemctl start qagent.timer")
    shop.expect_drained()
    first = shop.wait_for(shop.busy_windows, "a window's statistics")[0]
    assert int(first["QAGENT_WORKERS_SPAWNED"]) >= 3
    assert first["QAGENT_WORKERS_FAILED"] == "0"
    assert int(first["QAGENT_CYCLES_TOTAL"]) > 0
    assert first["MESSAGE"].splitlines()[0] in shop.log()
    assert "Subject: " in shop.log(f"-x MESSAGE_ID={first['MESSAGE_ID']}")

    shop.wait_for(lambda: shop.unit("MainPID") != first["_PID"], "the window end")
    shop.publish(5)
    shop.expect_drained()
    later = shop.wait_for(
        lambda: [entry for entry in shop.busy_windows() if entry["_PID"] != first["_PID"]],
        "a later window's statistics",
    )
    assert later[0]["_SYSTEMD_INVOCATION_ID"] != first["_SYSTEMD_INVOCATION_ID"]
    assert "handled order-29 as qagent" in shop.log(f"QAGENT_QUEUE={shop.queue}")
    assert not shop.log("QAGENT_QUEUE=another")


def test_an_enabled_timer_is_at_work_again_after_a_reboot(shop):
    shop.configure(shop.orders)
    shop.run("systemctl enable qagent.timer")
    shop.machine.reboot()
    shop.publish(3)
    shop.expect_drained()
    assert shop.machine.host.service("qagent.timer").is_running
    assert not shop.machine.host.service("qagent.service").is_enabled


def test_windows_go_on_after_the_agent_has_crashed(shop):
    shop.configure(SHORT_WINDOWS + HOLD)
    shop.run("systemctl start qagent.timer")
    shop.hold_a_task()
    shop.run("systemctl kill --kill-who=main --signal=KILL qagent")
    shop.wait_for(
        lambda: len({entry["_PID"] for entry in shop.statistics()}) >= 2, "two more windows end"
    )


def test_a_start_by_hand_after_the_timer_was_stopped_is_no_window(shop):
    """While the timer is enabled, systemd passes $TRIGGER_UNIT to this start too."""
    shop.configure(SHORT_WINDOWS + HOLD)
    shop.run("systemctl enable --now qagent.timer")
    shop.wait_for(shop.statistics, "a window's statistics")
    shop.run("systemctl stop qagent.timer qagent; systemctl start qagent; sleep 4")
    assert shop.unit("ActiveState") == "active"
    assert "in a window" not in shop.run("qagent status")
    assert shop.hold_a_task()
