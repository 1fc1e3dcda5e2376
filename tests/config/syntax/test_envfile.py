import pytest

from qagent.config.syntax.envfile import read_env_file
from qagent.config.syntax.files import FileError


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("A=b c", "b c"),
        ("export A = b  # why", "b"),
        ("A=b#c", "b#c"),
        ("A=#c", "#c"),
        ("A= # why", ""),
        ("# note\r\n\r\nA=x=y\r\n", "x=y"),
        ("A='$B \\n # c'", "$B \\n # c"),
        ('A="a \\"b\\" \\\\"', 'a "b" \\'),
        ('A="one\ntwo"', "one\ntwo"),
        ("A=it's", "it's"),
        ("A=a\xa0b", "a\xa0b"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_values(files, text, value, encoding):
    assert read_env_file(files.write("e", text.encode(encoding))) == (("A", value),)


@pytest.mark.parametrize("line", ["hunter2", 'B="hunter2', "B='x'hunter2", "1=hunter2"])
def test_a_wrong_line_is_numbered_and_not_quoted(files, line):
    with pytest.raises(FileError) as caught:
        read_env_file(files.write("e", f"A=1\n\n{line}\n"))
    assert caught.value.line == 3
    assert "hunter2" not in str(caught.value)
