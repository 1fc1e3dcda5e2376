import pytest

from tests.system.shop import HOLD


@pytest.fixture
def place(shop):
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
    before = shop.log()
    shop.run("sleep 8")  # the timer could start the service several times in this
    assert shop.log() == before
    assert before.count(place) == 1

    mend(shop)
    shop.run("systemctl start qagent")
    assert shop.hold_a_task()
    assert shop.machine.host.service("qagent.timer").is_running
