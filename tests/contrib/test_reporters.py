"""The shipped reporters inside real workers, with no agent: whatever the descriptor, jobs run."""

import contextlib
import os
import re
import subprocess

import pytest

from tests.support.waiting import wait_for


@pytest.fixture(params=["laravel-sqlite", "symfony-sqlite", "celery-rabbitmq"])
def application(request, deploy):
    """With the recipe's `argv`."""
    deployment = deploy(request.param)
    deployment.application.argv = deployment.argv
    return deployment.application


def work(application, word, descriptor=None):
    """Run the recipe's command until it has handled `word`, and stop it."""
    env = application.env | {"PATH": os.environ["PATH"]}
    if descriptor:
        env["QAGENT_EVENTS_FD"] = str(descriptor)
    log = application.directory / "log"
    with log.open("wb") as output:
        worker = subprocess.Popen(
            application.argv,
            cwd=application.directory,
            env=env,
            stdout=output,
            stderr=output,
            pass_fds=[descriptor] if descriptor else [],
        )
    try:
        wait_for(lambda: word in application.words("handled"), word, context=log.read_text)
    finally:
        worker.terminate()
        code = worker.wait()
    assert code == 0, log.read_text()
    assert not re.search("qagent|pipe", log.read_text(), re.IGNORECASE)


def test_a_reporter_does_nothing_outside_qagent(application):
    application.release()
    application.send("alone")
    work(application, "alone")


def test_a_reporter_does_not_write_to_some_other_file(application, tmp_path):
    application.release()
    application.send("file")
    with open(tmp_path / "data", "wb") as file:
        work(application, "file", file.fileno())
    assert (tmp_path / "data").read_bytes() == b""


def test_a_full_or_closed_pipe_does_not_stop_a_worker(application):
    application.release()
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(writer, bytes(4096))
    os.set_blocking(writer, True)
    application.send("full")
    work(application, "full", writer)
    os.close(reader)
    application.send("closed")
    work(application, "closed", writer)
    os.close(writer)
