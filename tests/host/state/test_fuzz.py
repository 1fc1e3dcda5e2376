"""Whatever is in the state directory either opens and is usable, or is called damaged."""

import contextlib
import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qagent.core.memory.forecast import History, Measurement
from qagent.host.clock import local_time
from qagent.host.state import order_files, peak_file
from qagent.runtime.control import pause_words
from qagent.text import duration, size

TESTS = Path(__file__).parents[2]
ORDERS = "runtime/control/fixtures"
TEXT = st.text("ab*?[]!-/\\\0é\ud800", max_size=6)
VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=4,
)


def altered(value):
    """`value` with one key or one value, at any depth, replaced."""
    if isinstance(value, list):
        return VALUES | st.one_of([altered(each).map(lambda new: [*value, new]) for each in value])
    if not isinstance(value, dict):
        return VALUES
    return VALUES | st.one_of(
        st.tuples(st.just(key) | TEXT, st.just(inner) | altered(inner)).map(
            lambda pair: {**value, pair[0]: pair[1]}
        )
        for key, inner in value.items()
    )


def damaged(fixture):
    good = (TESTS / fixture).read_bytes()
    spliced = st.builds(
        lambda at, cut, new: good[:at] + new + good[at + cut :],
        st.integers(0, len(good)),
        st.integers(0, 40),
        st.binary(max_size=4) | st.sampled_from([b"9" * 5000, b"[" * 5000, b"1e999", b"-"]),
    )
    return spliced | altered(json.loads(good)).map(lambda value: json.dumps(value).encode())


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    return tmp_path_factory.mktemp("state")


@settings(max_examples=400)
@given(
    damaged("fixtures/state-version-1.json") | damaged("fixtures/state-version-1-with-recent.json")
)
def test_any_peaks_are_refused_or_can_be_used_and_saved(directory, content):
    path, lanes, sections = directory / peak_file.NAME, {}, {}
    path.write_bytes(content)
    with contextlib.suppress(peak_file.Damaged, peak_file.Newer):
        lanes, sections = peak_file.load(path)
    for record in lanes.values():
        assert size(record.peak)
        assert duration(record.run_time or 0)
        recent = [Measurement(each, -age) for each, age in record.recent]
        assert size(History([*recent, Measurement(1 << 20, 0)]).forecast)
    peak_file.save(path, lanes, sections)
    assert peak_file.load(path) == (lanes, sections)


@settings(max_examples=400)
@given(damaged(f"{ORDERS}/paused-1.json") | damaged(f"{ORDERS}/paused-2.json"))
def test_any_pauses_are_refused_or_can_be_used_and_saved(directory, content):
    (directory / order_files.PAUSED).write_bytes(content)
    files = order_files.OrderFiles(str(directory))
    try:
        pauses = files.pauses().after(["mail"], paused=True)
    except order_files.Damaged as error:
        assert order_files.PAUSED in str(error)
    else:
        files.save_pauses(pauses)
        assert pause_words.facts(files.pauses()) == pause_words.facts(pauses)
        assert all(map(pause_words.end_of, pauses.temporary))
        assert pauses.cover("DE/mail", "mail")


@settings(max_examples=400)
@given(damaged(f"{ORDERS}/window-1.json") | damaged(f"{ORDERS}/window-2.json"))
def test_any_window_is_refused_or_can_be_handed_on(directory, content):
    (directory / order_files.WINDOW).write_bytes(content)
    files = order_files.OrderFiles(str(directory))
    try:
        window = files.window()
    except order_files.Damaged as error:
        assert order_files.WINDOW in str(error)
    else:
        files.save_window(window)
        assert files.window() == window


@settings(max_examples=100)
@given(damaged(f"{ORDERS}/unlogged-1.json"))
def test_any_unlogged_orders_can_be_added_to_and_are_taken_once(directory, content):
    (directory / order_files.UNLOGGED).write_bytes(content)
    files = order_files.OrderFiles(str(directory))
    files.add_unlogged(order := order_files.UnloggedOrder(1.0, "resume", "root", None))
    taken = files.take_unlogged()
    assert taken[-1] == order and all(local_time(each.at) for each in taken)
    assert files.take_unlogged() == []
