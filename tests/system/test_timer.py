import pytest

from tests.system.shop import CONSUMERS, HOLD, SHORT_WINDOWS, VAR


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
    line = "handled order-29 as qagent"  # which the worker buffers until it exits
    shop.wait_for(lambda: line in shop.log(f"QAGENT_QUEUE={shop.queue}"), "the worker's output")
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


def test_neither_a_long_job_nor_the_standing_consumer_beside_it_is_touched(shop):
    shop.configure(SHORT_WINDOWS + "shutdown_timeout = 1s\n" + CONSUMERS)
    shop.run("systemctl start qagent.timer")
    worker = shop.hold_a_task()
    shop.wait_for_statistics(3)
    shop.release_the_task()
    assert shop.wait_for(lambda: shop.read("finished").strip(), "the job end") == worker
    [clock] = shop.read("clock.pids").split()
    assert shop.is_alive(clock) and not shop.read("signalled")


@pytest.mark.parametrize("lanes", [CONSUMERS, HOLD], ids=["standing", "idle"])
def test_a_scraped_agent_stays_the_same_process_and_takes_on_an_edit(shop, lanes):
    text = "[http]\nlisten = 9310\n" + SHORT_WINDOWS + "pool_size = 4\n" + lanes
    shop.configure(text)
    shop.run("systemctl start qagent.timer")
    shop.wait_for(lambda: shop.unit("ActiveState") == "active", "a window")
    agent = shop.unit("MainPID")
    output = f"--property=StandardOutput=file:{VAR}/scrapes"
    shop.run(f"systemd-run --unit=scraper {output} python3 /srv/shop/scrape.py 9310")
    try:
        shop.release_the_task()
        shop.hold_a_task()
        shop.wait_for_statistics(2)
        shop.configure(text.replace("pool_size = 4", "pool_size = 9").replace("10M", "11M"))
        shop.wait_for(lambda: "of 9 slots" in shop.unit("StatusText"), "the edit take effect")
        shop.wait_for_statistics(2)
    finally:
        shop.run("systemctl stop scraper")
    assert set(shop.read("scrapes").splitlines()) == {"ok"}
    assert shop.unit("MainPID") == agent
