import pytest
from hypothesis import given
from hypothesis import strategies as st

from qagent.core.memory import forecast
from qagent.core.memory.footprint import Footprint, Size
from qagent.core.memory.forecast import Histories, History, Measurement

M = 1 << 20


def having(sizes, apart=1):
    return History([Measurement(size * M, place * apart) for place, size in enumerate(sizes)])


@pytest.mark.parametrize(
    ("sizes", "least", "most"),
    [
        pytest.param([95, 100, 105] * 9, 105, 105, id="steady"),
        pytest.param([20] * 30 + [900], 20, 20, id="one large job"),
        pytest.param([20, 20, 300] * 9, 110, 160, id="mixed"),
        pytest.param([20] * 30 + [300] * 3, 300, 300, id="a shift up"),
        pytest.param([300] * 30 + [20] * 12, 20, 20, id="a shift down"),
    ],
)
def test_the_forecast(sizes, least, most):
    assert least * M <= having(sizes).forecast <= most * M


def test_old_sizes_give_way_to_one_new_one():
    assert having([900, 20], apart=1).forecast > 400 * M
    assert having([900, 20], apart=86400).forecast == 20 * M


@given(st.lists(st.tuples(st.integers(0, 1 << 40), st.floats(-1e18, 1e9)), min_size=1, max_size=16))
def test_a_forecast_lies_between_the_sizes(sizes):
    history = History([Measurement(*each) for each in sizes])
    assert min(sizes)[0] <= history.median <= history.forecast <= history.peak == max(sizes)[0]


def test_a_new_lane_falls_back_on_its_section_only():
    histories = Histories()
    histories.add("a", "task:t", Measurement(100 * M, 0))
    assert histories.of("b", "task:t").forecast == 100 * M
    assert histories.of("b", "task:other") is None


def test_the_lane_unused_for_longest_is_forgotten_first(monkeypatch):
    monkeypatch.setattr(forecast, "MOST_RECORDS", 2)
    histories = Histories()
    for lane in "abac":
        histories.add(lane, "task:t", Measurement(M, 0))
    assert list(histories.lanes) == ["a", "c"]


def test_a_high_water_mark_counts_without_its_file_pages():
    footprint = Footprint()
    footprint.observe(Size(20 * M, files=500 * M), 0)
    assert footprint.final(600 * M) == 100 * M
    assert footprint.final(400 * M) == 20 * M
