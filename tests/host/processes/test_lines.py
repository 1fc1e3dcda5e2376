from hypothesis import given
from hypothesis import strategies as st

from qagent.host.processes.lines import Lines, Overlong

chunks = st.lists(st.text("ab\n", max_size=30).map(str.encode), max_size=12)


@given(chunks)
def test_lines_do_not_depend_on_how_the_stream_was_cut(chunks):
    lines = Lines(limit=8)
    found = [line for chunk in chunks for line in lines.feed(chunk)] + lines.finish()
    whole = b"".join(chunks).split(b"\n")
    assert found == [
        line if len(line) <= 8 else Overlong(line[:4], len(line), line[-4:])
        for line in (whole if whole[-1] else whole[:-1])
    ]
