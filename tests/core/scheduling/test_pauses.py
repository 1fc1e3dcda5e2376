from fnmatch import fnmatchcase

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qagent.core.scheduling.pauses import MOST_GLOBS, Pauses, selection, unmatched

LANES = [(f"{store}/{name}", name) for store in ("DE", "AT") for name in ("a", "ab", "b", "DE/a")]
PATTERNS = st.sampled_from(["*", "a", "b", "a*", "?", "DE/*", "DE/a", "*/b", "AT/ab", "[ab]"])


@given(st.lists(st.tuples(st.lists(PATTERNS, max_size=3), st.booleans()), max_size=8))
def test_the_last_order_that_names_a_lane_decides(orders):
    pauses, expected = Pauses(), dict.fromkeys(LANES, False)
    for patterns, paused in orders:
        pauses = pauses.after(patterns, paused)
        for lane in LANES:
            if any(fnmatchcase(name, each) for name in lane for each in patterns or ["*"]):
                expected[lane] = paused
        assert {lane: pauses.cover(*lane) for lane in LANES} == expected


def test_resuming_what_was_paused_leaves_no_rule_for_it():
    assert Pauses().after(["a", "b"], True).after(["a"], False).rules == (("b", True),)
    assert Pauses().after(["a", "ab"], True).after(["a*"], False).rules == ()


def test_a_name_with_brackets_matches_itself():
    assert selection(["jobs[1]"]).cover("jobs[1]")
    assert unmatched(["jobs[1]", "jobs[2]", "[z-a]"], ["jobs[1]"]) == ["jobs[2]", "[z-a]"]


def test_globs_are_limited():
    with pytest.raises(ValueError, match="globs"):
        Pauses().after([f"{n}*" for n in range(MOST_GLOBS + 1)], True)
