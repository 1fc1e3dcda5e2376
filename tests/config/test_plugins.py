import sys
import uuid

import pytest

from qagent.config.plugins import resolve
from tests.config.support import CONSUMER


@pytest.fixture
def name():
    """A module name that no other test has imported."""
    return f"plugin_{uuid.uuid4().hex}"


@pytest.mark.parametrize(
    ("file", "module"),
    [("{}.py", "{}"), ("qagent.ini.d/{}.py", "{}"), ("{}/inner.py", "{}.inner")],
)
def test_a_plugin_is_found_beside_the_file_and_leaves_no_trace(files, name, file, module):
    files.write(file.format(name), "def choose():\n    return 7\n")
    before = list(sys.path)
    assert resolve(f"{module.format(name)}:choose", str(files.path))() == 7
    assert sys.path == before
    assert not list(files.directory.rglob("__pycache__"))


def test_an_installed_plugin_is_found(files):
    assert resolve("os.path:basename", str(files.path))("a/b") == "b"


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (None, "there is no module"),
        ("def chose(): ...", 'did you mean "chose"'),
        ("choose = 1", "cannot be called"),
        ("def (", "SyntaxError"),
        ("import absent_library", "No module named 'absent_library'"),
        ("raise SystemExit(3)", "SystemExit: 3"),
    ],
)
def test_an_unusable_plugin_is_an_error_at_its_line(files, name, code, cause):
    if code:
        files.write(f"{name}.py", code)
    errors = files.errors(
        f"[agent]\nsettings_plugin = {name}:choose\n{CONSUMER}max = 2\nstrategy = {name}:choose"
    )
    assert [error.split(": ")[0] for error in errors] == ["qagent.ini:2", "qagent.ini:7"]
    assert all(cause in error for error in errors)


@pytest.mark.parametrize("broken", ["1 / 0", "def chose(): ..."])
def test_a_mended_plugin_loads_without_a_restart(files, name, broken):
    text = f"[agent]\nsettings_plugin = {name}:choose"
    files.write(f"{name}.py", broken)
    assert name in files.error(text)
    files.write(f"{name}.py", "def choose(): ...")
    assert files.load(text).agent.settings_plugin == f"{name}:choose"
