import pytest

from qagent.config.load import load
from tests.support.redis import Redis


@pytest.fixture(scope="session")
def shared_redis():
    with Redis() as server:
        yield server


@pytest.fixture
def server(shared_redis):
    """Empty. A test that stops a server, or changes its accounts, starts its own."""
    shared_redis.client().flushall()
    return shared_redis


@pytest.fixture
def db(server):
    return server.client()


@pytest.fixture
def watch(looker, tmp_path):
    """A function that watches a queue of a [broker] with these keys."""

    def make(url, layout, queue="jobs", **keys):
        lines = ["[broker]", f"url = {url}", f"layout = {layout}"]
        lines += [f"{key} = {value}" for key, value in keys.items()]
        lines += ["[task:work]", f"queues = {queue}", "command = true"]
        (tmp_path / "qagent.ini").write_text("\n".join(lines))
        (lane,) = load(str(tmp_path / "qagent.ini")).lanes.values()
        watched = looker.watch(lane.queues[0])
        watched.figures = lambda: looker.call(lambda: looker.sources.figures(lane.queues[0]))
        return watched

    return make
