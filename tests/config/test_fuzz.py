"""Whatever a file holds, the answer is a configuration or a list of errors."""

import re
import shlex
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from qagent.config.problems import ConfigError
from qagent.config.settings.declare import declarations
from qagent.config.settings.sections import SECTIONS
from qagent.config.syntax import words
from qagent.config.syntax.envfile import read_env_file
from qagent.config.syntax.files import FileError
from tests.config.support import mutations, noise

SAMPLE = Path(__file__).with_name("sample.ini").read_text(encoding="utf-8")
VALUES = noise(
    *("0", "1", "-1", "1.5", "9" * 30, "\xb2", "\u0663", "nan", "yes", "none", "auto", "5m", "2G"),
    *("amqp://", "amqps://", "https://", "h", "%2F", "%ff", "%00", "::1", "{queue}", "{store}"),
    *("directory", "command", "latency", "utilization", "DE", "A=b", "sh -c ", "x" * 300),
    *("${A}", "pyamqp://", ";amqp://", "amqps://h/?cacert=", "amqp://?port=", "amqp://?host="),
)


@st.composite
def sections(draw):
    kind = draw(st.sampled_from(list(SECTIONS)))
    keys = st.sampled_from(list(declarations(SECTIONS[kind].settings)))
    entries = {"command": "true", "queues": "q"} if kind in ("task", "consumer") else {}
    entries |= draw(st.dictionaries(keys, VALUES, max_size=3))
    name = "" if SECTIONS[kind].plain else f":{draw(st.sampled_from(['DE', 'x']))}"
    return f"[{kind}{name}]\n" + "".join(f"{key} = {value}\n" for key, value in entries.items())


def loads_or_explains(files, content):
    try:
        config = files.load(content)
    except ConfigError as error:
        assert error.errors
        for line in error.errors:
            assert re.match(rf"{re.escape(str(files.path))}(:\d+)?: \S", line)
            assert not re.search(r"[\x00-\x08\n-\x1f\ud800-\udfff]|codec", line)
    else:
        for lane in config.lanes.values():
            assert lane.launch.argv(1)[0]
            assert "\0" not in "".join([*lane.launch.argv(1), *lane.launch.environment(1).values()])


@settings(max_examples=300)
@given(st.lists(sections(), min_size=1, max_size=3).map("".join))
def test_any_values(files, text):
    loads_or_explains(files, text.encode())


@settings(max_examples=300)
@given(mutations(SAMPLE) | st.binary(max_size=40))
def test_any_damage(files, content):
    loads_or_explains(files, content)


@settings(max_examples=200)
@given(mutations('# app\nexport A=b c # d\nB="x\\"\ny"\nC=\'z\'\nD=${A:-b}$B\n'))
def test_any_env_file(files, content):
    try:
        pairs = read_env_file(files.write("e", content)).variables
    except FileError as error:
        assert error.line > 0
    else:
        for name, value in pairs:
            assert "=" not in name
            assert b"\0" not in f"{name}{value}".encode()


@given(st.dictionaries(st.sampled_from("ABC"), noise().filter(lambda text: "\r" not in text)))
def test_a_quoted_variable_comes_back_whole(files, variables):
    quoted = {name: re.sub(r'(["\\$])', r"\\\1", value) for name, value in variables.items()}
    text = "".join(f'{name}="{value}"\n' for name, value in quoted.items())
    if not re.search("\0|\n\ufeff", text):
        assert dict(read_env_file(files.write("e", text)).variables) == variables


@given(st.lists(noise(), max_size=4))
def test_words_quoted_for_a_shell_come_back_whole(argv):
    assert list(words.split(shlex.join(argv))) == argv
