"""Reading `env_file` again for a restart."""

import pytest

from qagent.config.lanes.wildcards import discovered
from qagent.config.load import reread_env_files
from qagent.config.problems import ConfigError
from tests.config.support import API, TASK

SHOP = API + "[store:A]\nvhost = a\n[store:B]\nvhost = b\n"
SHOP += "[task:t]\nqueues = one, two, w.*\ncommand = true\nenv_file = app.env\n"


@pytest.fixture
def config(files):
    files.write("app.env", "TOKEN=before")
    config = files.load(SHOP)
    files.write("app.env", "TOKEN=after")
    return config


def listed(config):
    return discovered(config, {each.origin: ["w.1"] for each in config.wildcards})


def renewed(config):
    lanes = config.lanes.values()
    return [lane.name for lane in lanes if lane.launch.environment()["TOKEN"] == "after"]


def test_only_the_named_lanes_change_and_both_secrets_are_hidden(files, config):
    files.write("qagent.ini", "broken")
    new = reread_env_files(config, [config.lanes["A/two"]])
    assert renewed(listed(new)) == ["A/two"]
    assert new.redact("before after") == "*** ***"


def test_a_discovered_lane_changes_whether_or_not_the_configuration_holds_it(config):
    lane = listed(config).lanes["B/w.1"]
    assert renewed(listed(reread_env_files(config, [lane]))) == ["B/w.1"]
    assert renewed(reread_env_files(listed(config), [lane])) == ["B/w.1"]


def test_a_lane_without_a_file_stays_as_it_is(files):
    config = files.load(TASK)
    assert reread_env_files(config, config.lanes.values()).lanes == config.lanes


def test_a_broken_file_is_named_once_and_not_quoted(files, config):
    path = files.write("app.env", "A=1\nhunter2")
    with pytest.raises(ConfigError) as caught:
        reread_env_files(config, config.lanes.values())
    assert caught.value.errors == [f"{path}:2: this is not NAME=value; fix it or start it with #"]


def test_an_applications_file_is_read_again_as_its_framework_reads_it(files):
    files.write("app/bin/console", "")
    files.write("app/.env", "DB=dev\nURL=${HOST}/${DB}/${SHOP}")
    stores = "[store:A]\nvhost = a\nenv = SHOP=a\n[store:B]\nvhost = b\nenv = SHOP=b\n"
    config = files.load(f"{stores}{TASK}env_file = app/.env", {"HOST": "h"})
    files.write("app/.env.local", "DB=prod")
    lanes = reread_env_files(config, config.lanes.values(), {"HOST": "h"}).lanes.values()
    assert [lane.launch.environment()["URL"] for lane in lanes] == ["h/prod/a", "h/prod/b"]
