import pytest

from qagent.config.overrides import needs_restart, override
from qagent.config.problems import ConfigError
from tests.config.support import CONSUMER

TEXT = "[agent]\nmax_wait = 3\n[store:A]\n[store:B]\n" + CONSUMER + "memory = 100M"


def test_only_the_named_settings_change(files):
    config = files.load(TEXT)
    new = override(config, {"Pool_Size": "9", "memory.free_buffer": "1G", "default_store": "b"})
    assert (new.agent.pool_size, new.memory.free_buffer, new.default_store) == (9, 1 << 30, "B")
    assert override(new, {"free_buffer": "Auto"}).memory == config.memory
    assert (new.agent.max_wait, new.lanes, config.agent.pool_size) == (3, config.lanes, 5)
    assert override(new, {"max_wait": ""}).agent.max_wait == 10


@pytest.mark.parametrize(
    ("key", "text", "remedy"),
    [
        ("pool_size", "0", "from 1 to 4096"),
        ("pool_size", "1", "minimums take 2 slots"),
        ("pool_budget", "100M", "[consumer:c] need"),
        ("default_store", "C", "no [store:C]"),
        ("poolsize", "3", 'did you mean "pool_size"'),
        ("memory.pool_size", "3", 'did you mean "agent.pool_size"'),
        ("socket", "/x", "not a scheduling setting"),
        ("settings_plugin", "os:abort", "not a scheduling setting"),
        ("consumer:c.command", "x", "reload"),
    ],
)
def test_a_change_passes_the_files_checks(files, key, text, remedy):
    with pytest.raises(ConfigError) as caught:
        override(files.load(TEXT), {key: text})
    (error,) = caught.value.errors
    assert remedy in error


def test_settings_that_need_a_restart_are_named(files):
    old = files.load("")
    new = files.load("[agent]\npool_size = 9\nsocket = /s\n[http]\nlisten = 1")
    assert needs_restart(old, new) == ["agent.socket", "http.listen"]
    assert needs_restart(new, new) == []
