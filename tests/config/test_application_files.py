"""Whose rights read an application's files, and what their loss stops."""

import grp
import os
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

from qagent.config.application_files import ApplicationFiles, NeededFile
from qagent.config.lanes.launches import look_up
from qagent.config.load import load
from qagent.config.problems import ConfigError
from qagent.config.rights import acting_as

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as other accounts")

SECTIONS = """
[broker:blog]
env_file = blog/.env
url = ${DSN}
layout = list

[consumer:blog]
broker = blog
queues = mail
command = true
user = nobody

[consumer:shop]
command = true
"""


@pytest.fixture
def home():
    """Unlike tmp_path, other accounts can reach it."""
    home = Path(tempfile.mkdtemp())
    home.chmod(0o755)
    (home / "blog").mkdir()
    (home / "blog/.env").write_text("DSN=redis://127.0.0.1/3\n")
    (home / "blog/.env").chmod(0o600)
    yield home
    shutil.rmtree(home)


def give(home, user, *names):
    for name in names:
        shutil.chown(home / name, user)


def loaded(home, text=SECTIONS, agent="daemon", isolating=True):
    (home / "qagent.ini").write_text(text)
    files = ApplicationFiles(look_up(agent) if os.geteuid() == 0 else None, isolating=isolating)
    return load(str(home / "qagent.ini"), {}, files=files)


def blocked(config):
    return {name: x.launch.blocked for name, x in config.lanes.items() if x.launch.blocked}


@as_root
def test_a_private_env_file_is_read_as_the_account_of_the_brokers_lanes(home):
    give(home, "nobody", "blog", "blog/.env")
    config = loaded(home, SECTIONS + "user = nobody\nenv_file = blog/.env\n")
    assert blocked(config) == {}
    assert config.lanes["blog"].queues[0].origin.database == 3
    assert dict(config.lanes["shop"].launch.file_env) == {"DSN": "redis://127.0.0.1/3"}


@as_root
def test_a_broker_that_a_lane_without_a_user_shares_is_read_as_the_agent(home):
    give(home, "nobody", "blog", "blog/.env")
    shared = SECTIONS + "broker = blog\nqueues = other\n"
    assert blocked(loaded(home, shared)).keys() == {"blog", "shop"}
    with pytest.raises(ConfigError, match="permission denied for daemon; let that account"):
        loaded(home, shared, isolating=False)


@as_root
def test_a_file_that_is_kept_for_the_agent_is_still_read_unless_the_account_owns_the_place(home):
    give(home, "daemon", "blog/.env")
    assert blocked(loaded(home)) == {}
    give(home, "nobody", "blog")
    assert "permission denied for nobody" in blocked(loaded(home))["blog"]


@as_root
def test_the_ini_file_and_a_password_file_are_judged_as_the_agent(home):
    with pytest.raises(ConfigError, match=r"password_file .*permission denied for daemon"):
        loaded(home, "[broker]\npassword_file = blog/.env\n")
    (home / "qagent.ini").chmod(0o600)
    with pytest.raises(ConfigError, match=r"qagent\.ini: permission denied for daemon"):
        loaded(home)


@as_root
def test_other_groups_count_and_other_threads_keep_their_rights(home):
    file = NeededFile("env_file", str(home / "blog/.env"), None)
    gid, groups = grp.getgrnam("daemon").gr_gid, os.getgroups()
    os.chown(file.path, 0, gid)
    os.chmod(file.path, 0o640)
    nobody = look_up("nobody")
    assert file._replace(reader=replace(nobody, groups=(gid,))).fault() == ""
    with ThreadPoolExecutor(1) as other:
        other.submit(int).result()  # a thread that began later would inherit the rights
        with acting_as(nobody):
            assert file.fault() == "nobody may not read it"
            assert other.submit(lambda: (file.fault(), os.getgroups())).result() == ("", groups)
    assert (file.fault(), os.getgroups()) == ("", groups)


@pytest.mark.parametrize(
    ("content", "cause"),
    [("", "does not define"), ("not a line", "not NAME=value"), ("DSN=sqs://secret", "scheme")],
)
def test_what_an_env_file_holds_stops_only_its_lanes_but_fails_a_check(home, content, cause):
    (home / "blog/.env").write_text(content)
    (home / "blog/.env").chmod(0o644)
    found = blocked(loaded(home))
    assert found.keys() == {"blog"}
    assert cause in found["blog"] and "secret" not in found["blog"]
    with pytest.raises(ConfigError, match=cause):
        loaded(home, isolating=False)


def test_a_mistake_in_the_ini_file_is_still_an_error_beside_a_lost_env_file(home):
    (home / "blog/.env").unlink()
    with pytest.raises(ConfigError, match="layout"):
        loaded(home, SECTIONS.replace("layout = list", "layout = lists"))


@as_root
def test_an_account_that_may_not_list_the_drop_ins_is_told_to_use_sudo(home):
    (home / "qagent.ini").write_text("")
    (home / "qagent.ini.d").mkdir(0o700)
    with acting_as(look_up("nobody")), pytest.raises(ConfigError, match=r"listed .*; use sudo"):
        load(str(home / "qagent.ini"), {})
