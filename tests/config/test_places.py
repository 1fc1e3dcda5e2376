import hashlib
import os
import socket
from pathlib import Path

import pytest

from qagent.config import places as module
from qagent.config.places import Places, find_places, places


@pytest.fixture(autouse=True)
def root(monkeypatch, tmp_path_factory):
    """A made-up host, with paths short enough for sockets."""
    root = tmp_path_factory.mktemp("h")
    for name in ("etc", "run", "tmp", "home"):
        (root / name).mkdir(mode=0o755)
    monkeypatch.setattr(module, "DEFAULT_PATH", f"{root}/etc/qagent.ini")
    monkeypatch.setattr(module, "SERVICE", Places(f"{root}/service/s", f"{root}/lib"))
    monkeypatch.setattr(module, "USER_RUNTIME", f"{root}/user")
    monkeypatch.setattr(module, "SHARED_TEMPORARY", f"{root}/tmp")
    return root


def test_different_files_never_meet_and_one_file_is_one_place(root, monkeypatch):
    environ = {"XDG_RUNTIME_DIR": f"{root}/run", "HOME": f"{root}/home"}
    one, other = places(f"{root}/a.ini", None, environ), places(f"{root}/b/a.ini", None, environ)
    assert one.socket != other.socket
    assert one.state_directory != other.state_directory
    assert one.socket.startswith(f"{root}/run/qagent/")
    assert one.state_directory.startswith(f"{root}/home/.local/state/qagent/")
    monkeypatch.chdir(root)
    assert find_places("./a.ini", environ) == one


def test_systemds_directories_count_only_for_the_service_itself():
    environ = {"RUNTIME_DIRECTORY": "/r:/other", "STATE_DIRECTORY": "/s"}
    own = places("/a.ini", None, environ | {"SYSTEMD_EXEC_PID": str(os.getpid())})
    assert own == Places("/r/qagent.sock", "/s")
    inherited = places("/a.ini", None, environ | {"SYSTEMD_EXEC_PID": str(os.getppid())})
    assert inherited == places("/a.ini", None, {})


def test_the_default_file_means_the_service_unless_that_is_out_of_reach(root, monkeypatch):
    environ = {"HOME": f"{root}/home"}
    assert places(module.DEFAULT_PATH, None, environ) == module.SERVICE
    (root / "service").mkdir()
    monkeypatch.setattr(os, "access", lambda path, mode: path != f"{root}/service")
    own = places(module.DEFAULT_PATH, None, environ)
    assert own.state_directory.startswith(f"{root}/home/")
    # A member of the service's group may not write there, but talks to it.
    assert find_places(module.DEFAULT_PATH, environ) == module.SERVICE
    Path(own.socket).parent.mkdir(parents=True, exist_ok=True)
    Path(own.socket).touch()
    assert find_places(module.DEFAULT_PATH, environ) == own


def test_cron_and_a_login_shell_agree(root):
    runtime = root / "user" / str(os.geteuid())
    runtime.mkdir(mode=0o700, parents=True)
    assert places("/a.ini", None, {}) == places("/a.ini", None, {"XDG_RUNTIME_DIR": str(runtime)})


def test_a_long_home_still_gives_a_socket_that_binds(root):
    found = places("/a.ini", None, {"HOME": f"{root}/home/{'x' * 120}"})
    with socket.socket(socket.AF_UNIX) as server:
        server.bind(found.socket)
    assert Path(found.socket).parent.stat().st_mode & 0o777 == 0o700


def test_a_planted_temporary_directory_is_not_used(root):
    (root / "tmp" / f"qagent-{os.geteuid()}").symlink_to(root / "home")
    found = places("/a.ini", None, {"HOME": "/dev/null"})
    assert found.state_directory.startswith(f"{root}/tmp/qagent-{os.geteuid()}-1/")


def test_clients_find_the_keys_even_in_a_broken_file(files):
    files.write("qagent.ini.d/a.ini", "[agent]\nstate_directory = state")
    text = "[agent]\nsocket = /s\n"
    expected = Places("/s", f"{files.path}.d/state")
    assert files.load(text).places == expected
    files.write("qagent.ini", b"junk\n" * 200 + text.encode() + b"share = \xff\n")
    assert find_places(str(files.path), {}) == expected


def test_a_files_state_directory_keeps_the_name_that_earlier_releases_gave_it(root):
    found = places("/srv/a.ini", None, {"XDG_STATE_HOME": f"{root}/home"})
    assert Path(found.state_directory).name == hashlib.sha256(b"/srv/a.ini").hexdigest()[:16]
