import pytest

from tests.system.shop import HOLD


@pytest.fixture
def place(shop):
    return misspell(shop)


def misspell(shop):
    """Misspell a key in /etc/qagent.ini, and return the file and line of the mistake."""
    text = shop.run("cat /etc/qagent.ini") + "\n" + HOLD + "batchsize = 5\n"
    shop.machine.run("cat >/etc/qagent.ini", input=text)
    return f"/etc/qagent.ini:{len(text.splitlines())}:"


def mend(shop):
    shop.run("sed -i s/^batchsize/batch_size/ /etc/qagent.ini")


def test_status_shows_the_file_line_and_remedy_and_one_start_recovers(shop, place):
    assert shop.machine.run("systemctl start qagent", check=False).returncode != 0
    assert (shop.unit("ActiveState"), shop.unit("ExecMainStatus")) == ("failed", "78")
    assert place in shop.status()
    assert 'did you mean "batch_size"?' in shop.status()
    assert "Traceback" not in shop.log()

    mend(shop)
    shop.run("systemctl start qagent")
    assert shop.hold_a_task()


def test_the_timer_does_not_flood_the_journal_and_one_start_recovers(shop, place):
    shop.run("systemctl start qagent.timer")
    shop.wait_for(lambda: place in shop.unit("StatusText"), "the error in the status line")
    assert 'did you mean "batch_size"?' in shop.status()
    shop.wait_for(lambda: place in shop.log(), "the error in the journal")
    before = shop.log()
    shop.run("sleep 8")  # the timer could start the service several times in this
    assert shop.log() == before
    assert before.count(place) == 1

    mend(shop)
    shop.run("systemctl start qagent")
    assert shop.hold_a_task()
    assert shop.machine.host.service("qagent.timer").is_running


def test_an_agent_that_crashes_beside_a_broken_file_comes_back_once_it_is_mended(shop):
    crash_beside_a_broken_file(shop)
    mend(shop)
    shop.wait_for(lambda: shop.unit("ActiveState") == "active", "a new agent")
    assert shop.hold_a_task()


def test_a_daemon_reload_does_not_end_the_wait_for_a_mended_file(shop):
    crash_beside_a_broken_file(shop)
    waiting = shop.unit("MainPID")
    shop.run("sleep 3")
    shop.change_defaults("DefaultTimeoutStartSec=3s")
    shop.run("sleep 1")
    mend(shop)
    shop.wait_for(lambda: shop.unit("ActiveState") == "active", "a new agent", timeout=30)
    assert shop.unit("MainPID") == waiting
    assert shop.hold_a_task()


def test_after_a_stop_a_start_by_hand_fails_at_once_again(shop):
    crash_beside_a_broken_file(shop)
    shop.run("systemctl stop qagent")
    assert shop.machine.run("timeout 60 systemctl start qagent", check=False).returncode == 1
    assert shop.unit("ExecMainStatus") == "78"


def crash_beside_a_broken_file(shop):
    shop.run("systemctl start qagent")
    place = misspell(shop)
    shop.run(f"kill -KILL {shop.unit('MainPID')}")
    shop.wait_for(lambda: place in shop.unit("StatusText"), "the error in the status line")
    assert shop.unit("ActiveState") == "activating"
