"""What the Laravel reporter says of each way in which a job can end."""

import os
import signal
import subprocess

import pytest

from qagent.core.events import parse_event
from tests.support.applications import Laravel
from tests.support.waiting import PATIENCE


@pytest.fixture
def shop(tmp_path):
    return Laravel(tmp_path / "shop", RETRY_DELAY=0)


def work(shop, *options):
    """The exit code of a worker that empties the queue, and its events after the first."""
    reader, writer = os.pipe()
    done = subprocess.run(
        [*shop.console, "queue:work", "--stop-when-empty", "--sleep=0", *options],
        cwd=shop.directory,
        env=shop.env | {"QAGENT_EVENTS_FD": str(writer)},
        pass_fds=[writer],
        timeout=PATIENCE,
    )
    os.close(writer)
    with open(reader, "rb") as pipe:
        events = [parse_event(line) for line in pipe]
    assert (events[0].kind, events[0].idle) == ("alive", True)
    return done.returncode, [event for event in events if event.kind != "alive"]


@pytest.mark.parametrize(
    ("word", "kinds"),
    [
        ("plain", "received handled"),
        ("parent", "received handled"),
        ("bad", "received failed"),
        ("flaky", "received failed retried received handled"),
        ("shy", "received failed retried received handled"),
        ("doomed", "received failed retried " * 2 + "received failed"),
    ],
)
def test_each_try_is_reported_once(shop, word, kinds):
    shop.send(word, queue="mail")
    code, events = work(shop, "--queue=high,mail")
    assert (code, [event.kind for event in events]) == (0, kinds.split())
    for event in events:
        assert (event.queue, event.message_class) == ("mail", shop.job_class)
        assert (event.duration is not None) == (event.kind in ("handled", "failed"))


def test_a_job_that_times_out_has_failed(shop):
    shop.send("slow")
    code, events = work(shop, "--timeout=1")
    assert code == -signal.SIGKILL
    assert [event.kind for event in events] == ["received", "failed", "retried"]
    assert events[1].duration > 0


def test_a_worker_at_its_memory_limit_exits_12_with_nothing_failed(shop):
    shop.send("one", "two")
    code, events = work(shop, "--memory=1")
    assert (code, [event.kind for event in events]) == (12, ["received", "handled"])
