import textwrap

import pytest
from hypothesis import strategies as st

from qagent.config.load import load
from qagent.config.problems import ConfigError

TASK = "[task:t]\nqueues = q\ncommand = true\n"
CONSUMER = "[consumer:c]\nqueues = q\ncommand = true\n"
API = "[broker]\nmanagement_url = http://broker.test:15672\n"


class Files:
    """A directory with a qagent.ini in it."""

    def __init__(self, directory):
        self.directory = directory
        self.path = directory / "qagent.ini"

    def write(self, name, content):
        path = self.directory / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def load(self, content, environ=None, **options):
        if isinstance(content, str) and content.startswith("\n"):
            content = textwrap.dedent(content[1:])
        self.write("qagent.ini", content)
        return load(str(self.path), {"HOME": str(self.directory), **(environ or {})}, **options)

    def lane(self, content):
        (lane,) = self.load(content).lanes.values()
        return lane

    def errors(self, content, environ=None, **options):
        """The errors, without the directory."""
        with pytest.raises(ConfigError) as caught:
            self.load(content, environ, **options)
        return [line.replace(f"{self.directory}/", "") for line in caught.value.errors]

    def error(self, content, environ=None, **options):
        (only,) = self.errors(content, environ, **options)
        return only


def noise(*pieces):
    """Short texts of the characters that parsers care about, and of `pieces`."""
    special = [*" \t\n\r#;=:,[]{}()'\"\\/%@*?$&!|<>-~\0\x0c\x1b\x85\xa0\u2028\ufeffé", "\n  "]
    piece = st.sampled_from(special) | st.characters(codec="utf-8")
    if pieces:
        piece = st.one_of(st.sampled_from(pieces), st.sampled_from(pieces[::-1]), piece)
    return st.lists(piece, max_size=4).map("".join)


@st.composite
def mutations(draw, text, *pieces):
    """`text` with a few stretches replaced, as bytes."""
    data = text.encode()
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.sampled_from(range(len(data) + 1)))
        new = draw(noise(*pieces).map(str.encode) | st.binary(max_size=1))
        data = data[:start] + new + data[start + draw(st.sampled_from([0, 0, 1, 3, 12])) :]
    return data
