"""Whatever comes over the control socket is a request or a refusal."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qagent.core.scheduling.pauses import selection
from qagent.service.control.protocol import COMMANDS, Refused, Request, encode, parse

TEXT = st.lists(st.sampled_from("ab*?[]!-\\\0é\ud800"), max_size=6).map("".join)
VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=6,
)
FIELDS = st.fixed_dictionaries(
    {"command": st.sampled_from(COMMANDS) | VALUES},
    optional={
        **dict.fromkeys(("lanes", "settings", "rolling", "kill_after"), VALUES),
        **dict.fromkeys(("duration", "during", "pause_id"), VALUES),
        "version": st.just(1) | VALUES,
    },
)
GOOD = Request("pause", ("DE/*", "mail"), {"pool_size": "3"}).encode()
SPLICED = st.builds(
    lambda at, cut, new: GOOD[:at] + new + GOOD[at + cut :],
    st.integers(0, len(GOOD)),
    st.integers(0, 4),
    st.binary(max_size=4),
)


@settings(max_examples=300)
@given(st.binary() | SPLICED | FIELDS.map(encode))
def test_any_line_is_refused_or_gives_a_usable_request(line):
    try:
        request = parse(line)
    except Refused as refused:
        assert json.loads(encode(refused.reply))["exit_code"] == 2
    else:
        assert parse(request.encode()) == request
        assert all(map(selection(request.lanes).cover, request.lanes))


@pytest.mark.parametrize(
    ("field", "values"),
    [
        ("rolling", ["no", 1, None]),
        ("kill_after", ["5s", True, None, -1, float("nan"), float("inf"), 10**400]),
    ],
)
def test_a_bad_field_of_a_restart_is_named(field, values):
    for value in values:
        with pytest.raises(Refused, match=f'"{field}" must be'):
            parse(encode({"command": "restart", field: value}))


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"command": "pause", "duration": "1h"}, '"duration" must be'),
        ({"command": "pause", "duration": float("nan")}, '"duration" must be'),
        ({"command": "restart", "duration": 5}, "only for pause and set"),
        ({"command": "pause", "duration": 5, "during": "x"}, '"during" is only'),
        ({"command": "pause", "pause_id": "0000000a"}, '"pause_id" is only'),
        ({"command": "resume", "pause_id": None}, '"pause_id" must be'),
        ({"command": "resume", "pause_id": "0000000a", "lanes": ["a"]}, "either"),
        ({"command": "pause", "caller": {"account": "root"}}, "only fields"),
    ],
)
def test_an_end_that_would_go_unheeded_is_refused(fields, fault):
    with pytest.raises(Refused, match=fault):
        parse(encode(fields))
