from hypothesis import given
from hypothesis import strategies as st

from qagent.core.memory import peaks
from qagent.core.memory.footprint import Footprint, Size
from qagent.core.memory.peaks import Peaks

M = 1 << 20


def having(peak):
    learned = Peaks()
    learned.measured("a", "task:t", peak, 1.0)
    return learned


def test_a_peak_rises_at_once_and_falls_slowly():
    learned = having(100 * M)
    learned.measured("a", "task:t", 400 * M, 60.0)
    assert learned.known("a", "task:t") == 400 * M
    learned.measured("a", "task:t", 100 * M, 60.0)
    assert learned.known("a", "task:t") == 370 * M
    for _ in range(60):
        learned.measured("a", "task:t", 100 * M, 60.0)
    assert learned.known("a", "task:t") < 101 * M


def test_a_thousand_quick_jobs_do_not_erase_a_large_one():
    learned = having(400 * M)
    for _ in range(1000):
        learned.measured("a", "task:t", 10 * M, 0.02)
    assert 350 * M < learned.known("a", "task:t") < 400 * M


def test_a_new_lane_falls_back_on_its_section_only():
    learned = having(100 * M)
    assert learned.expected("b", "task:t", None) == 100 * M
    assert learned.expected("b", "task:other", None) is None


def test_the_configured_size_is_a_floor():
    assert Peaks().expected("a", "task:t", 300 * M) == 300 * M
    assert having(100 * M).expected("a", "task:t", 300 * M) == 300 * M
    assert having(400 * M).expected("a", "task:t", 300 * M) == 400 * M


def test_an_unfinished_worker_can_only_raise_the_expectation():
    learned = Peaks()
    learned.reached("a", "task:t", 5 * M, None)
    assert learned.expected("a", "task:t", None) is None
    learned.reached("a", "task:t", 200 * M, 100 * M)
    learned.reached("a", "task:t", 150 * M, 100 * M)
    assert learned.known("a", "task:t") == 200 * M


@given(st.lists(st.tuples(st.integers(0, 1 << 40), st.floats(0, 1e6)), min_size=1))
def test_a_peak_lies_between_the_last_worker_and_the_largest(workers):
    learned = Peaks()
    for peak, run_time in workers:
        learned.measured("a", "task:t", peak, run_time)
    assert workers[-1][0] <= learned.known("a", "task:t") <= max(workers)[0]


def test_the_lane_unused_for_longest_is_forgotten_first(monkeypatch):
    monkeypatch.setattr(peaks, "MOST_RECORDS", 2)
    learned = Peaks()
    for lane in "abac":
        learned.measured(lane, "task:t", M, 1.0)
    assert list(learned.lanes) == ["a", "c"]


def test_a_high_water_mark_counts_without_its_file_pages():
    footprint = Footprint()
    footprint.observe(Size(20 * M, files=500 * M), 0)
    assert footprint.final(600 * M) == 100 * M
    assert footprint.final(400 * M) == 20 * M
